import { useId, useState } from 'react';
import { Field, TextArea } from '../parts/fields.js';
import { type Clause, fromClauses, fromLines, toClauses, toLines } from './model.js';

/** Filled in by the build. */
declare const CONDITION_OPERATORS: string[];

interface Editing {
  readonly value: unknown;
  onChange(value: unknown): void;
}

/** Keeps what is being typed, blank lines and half-filled rows included, until the document says something else. */
function useDraft<Draft>(
  { value, onChange }: Editing,
  toDraft: (value: unknown) => Draft,
  fromDraft: (draft: Draft) => unknown,
) {
  const [typed, setTyped] = useState<{ draft: Draft; means: string | undefined }>();
  const change = (draft: Draft) => {
    const next = fromDraft(draft);
    setTyped({ draft, means: JSON.stringify(next) });
    onChange(next);
  };
  return [typed && typed.means === JSON.stringify(value) ? typed.draft : toDraft(value), change] as const;
}

/** With no lines, an `optional` part is removed. */
export function Lines({
  label,
  placeholder,
  optional,
  ...editing
}: Editing & { label: string; placeholder?: string; optional?: boolean }) {
  const [text, change] = useDraft(
    editing,
    toLines,
    (draft) => fromLines(draft, editing.value ?? []) ?? (optional ? undefined : []),
  );
  return (
    <TextArea
      label={label}
      placeholder={placeholder}
      rows={Math.min(8, text.split('\n').length)}
      value={text}
      onChange={({ target }) => change(target.value)}
    />
  );
}

const MASK = 'mask';

/** The rows of a condition, or with `masks` the columns and their expressions. */
export function Clauses({ masks, ...editing }: Editing & { masks?: boolean }) {
  const [rows, change] = useDraft<Clause[]>(
    editing,
    (value) => toClauses(masks ? { [MASK]: value } : value),
    (draft) => (masks ? fromClauses(draft)?.[MASK] : fromClauses(draft)),
  );
  const operators = useId();
  const edit = (at: number, part: Partial<Clause>) =>
    change(rows.map((row, index) => (index === at ? { ...row, ...part } : row)));
  return (
    <>
      {[...rows.entries()].map(([at, { operator, key, value }]) => (
        <div key={at} className="filters clause">
          {!masks && (
            <Field
              label="Operator"
              list={operators}
              value={operator}
              onChange={({ target }) => edit(at, { operator: target.value })}
            />
          )}
          <Field
            label={masks ? 'Masked column' : 'Key'}
            value={key}
            onChange={({ target }) => edit(at, { key: target.value })}
          />
          {masks ? (
            <TextArea
              label="Shown instead (SQL)"
              rows={1}
              value={toLines(value)}
              onChange={({ target }) => edit(at, { value: target.value })}
            />
          ) : (
            <Lines label="Values" value={value} onChange={(next) => edit(at, { value: next })} />
          )}
          <button
            type="button"
            aria-label={masks ? 'Remove this mask' : 'Remove this condition'}
            onClick={() => change(rows.filter((_, index) => index !== at))}
          >
            ✕
          </button>
        </div>
      ))}
      <datalist id={operators}>
        {CONDITION_OPERATORS.map((name) => (
          <option key={name} value={name} />
        ))}
      </datalist>
      <button
        type="button"
        onClick={() => change([...rows, { operator: masks ? MASK : 'StringEquals', key: '', value: '' }])}
      >
        {masks ? 'Add mask' : 'Add condition'}
      </button>
    </>
  );
}
