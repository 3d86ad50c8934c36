import type { ReactNode } from 'react';
import { Field, Select, TextArea } from '../parts/fields.js';
import { Clauses, Lines } from './inputs.js';
import { type Json, type Part, read, rename, write } from './model.js';

interface Props {
  readonly title: string;
  readonly statement: Json;
  /** The server's errors and warnings about it. */
  readonly remarks: ReactNode;
  /** Undefined removes it. */
  onChange(statement: Json | undefined): void;
}

const EFFECTS = ['Allow', 'Deny', 'Mask'];

export function StatementForm({ title, statement, remarks, onChange }: Props) {
  const editing = (part: Part) => ({
    value: read(statement, part),
    onChange: (value: unknown) => onChange(write(statement, part, value)),
  });
  const typing = (part: Part) => ({
    value: String(read(statement, part) ?? ''),
    onChange: ({ target }: { target: { value: string } }) => editing(part).onChange(target.value || undefined),
  });
  const has = (part: Part) => read(statement, part) !== undefined;

  function patterns(label: string, plain: Part, negated: Part, placeholder: string) {
    const [part, other] = has(negated) ? [negated, plain] : [plain, negated];
    const { value, onChange: set } = editing(part);
    return (
      <div>
        <Lines label={`${label}, one a line`} placeholder={placeholder} value={value} onChange={set} />
        <label className="inline">
          <input
            type="checkbox"
            checked={part === negated}
            disabled={has(other)}
            onChange={() => onChange(rename(statement, part, other))}
          />
          all {label.toLowerCase()} but these
        </label>
      </div>
    );
  }

  // A Condition that is a string is a row filter.
  const conditionIsSql = typeof read(statement, 'condition') === 'string';
  const effect = typing('effect');
  return (
    <fieldset className={`statement ${effect.value.toLowerCase() === 'deny' ? 'bad' : ''}`}>
      <legend>{title}</legend>
      {remarks}
      <div className="filters clause">
        <Field label="Name (Sid)" {...typing('sid')} />
        <Select label="Effect" options={[...new Set([...EFFECTS, effect.value])]} {...effect} />
        <button type="button" className="danger" onClick={() => onChange(undefined)}>
          Remove statement
        </button>
      </div>
      {patterns('Actions', 'action', 'notAction', 'volume:Read')}
      {patterns('Resources', 'resource', 'notResource', 'volume:GROUP/*')}
      {conditionIsSql ? (
        <TextArea label="Condition (a SQL row filter)" {...typing('condition')} />
      ) : (
        <Clauses {...editing('condition')} />
      )}
      <details open={has('columns') || has('rowFilter') || has('masks') || undefined}>
        <summary>Columns, rows and masks of tables</summary>
        <div className="stack">
          <Lines label="Columns, one a line: the only ones allowed, or those denied" {...editing('columns')} optional />
          <TextArea label="Row filter (SQL)" rows={1} {...typing('rowFilter')} />
          <Clauses masks {...editing('masks')} />
        </div>
      </details>
    </fieldset>
  );
}
