import { useEffect, useRef, useState } from 'react';
import { parseJson } from '../../api/json.js';
import { api } from '../api.js';
import { useApi, useCan, useDebounced } from '../data.js';
import { Action } from '../parts/actions.js';
import { TextArea } from '../parts/fields.js';
import { Card } from '../parts/layout.js';
import { Impact } from './impact.js';
import { type Json, outlineOf, print } from './model.js';
import { StatementForm } from './statement-form.js';
import { UnsavedGuard } from './unsaved.js';

interface Props {
  readonly name: string;
  readonly document: unknown;
  /** The version that the draft starts from; 0 for a new policy. */
  readonly version: number;
  readonly locked?: boolean;
  onSaved(): void;
  /** Told whether there is an edit to lose. */
  onChanged?(changed: boolean): void;
}

function outlineIn(text: string) {
  try {
    return outlineOf(parseJson(text));
  } catch {
    return undefined;
  }
}

/** The text is the one state. The forms are drawn from it, and write back to it. */
export function PolicyEditor({ name, document, version, locked, onSaved, onChanged }: Props) {
  const can = useCan();
  const [start] = useState({ text: print(document), version });
  const [text, setText] = useState(start.text);
  const editable = !locked && can('iam:PutPolicy');
  const changed = text !== start.text;
  const checked = useApi(
    'validatePolicy',
    { document: useDebounced(text), name: version > 0 ? name : undefined },
    { keep: true },
  ).data;
  useEffect(() => onChanged?.(changed), [changed, onChanged]);
  // Not state, since `onSaved` may leave the page before it is drawn again.
  const savedText = useRef(start.text);
  const store = async () => {
    await api.putPolicy({ name, document: text, expectedVersion: start.version });
    savedText.current = text;
    onSaved();
  };

  const outline = outlineIn(text);
  const statements = outline?.statements ?? [];
  const setStatements = (next: (Json | undefined)[]) =>
    setText(print(outline?.withStatements(next.filter((one) => !!one))));
  const remarks = [
    ...(checked?.errors ?? []).map((remark) => ({ ...remark, tone: 'bad' })),
    ...(checked?.warnings ?? []).map((remark) => ({ ...remark, tone: 'warn' })),
  ];
  const remarksOn = (index: number) =>
    remarks
      .filter(({ path }) => statements.findIndex((_, at) => path.startsWith(outline?.pathOf(at) ?? '')) === index)
      .map(({ path, message, tone }) => (
        <p key={path + message} role="alert" className={`note ${tone}`}>
          {path && <code>{path}</code>} {message}
        </p>
      ));

  const save = editable && name && (changed || version === 0) && checked?.valid && (
    <Action label="Save" title={`Save ${name}`} primary act={store}>
      {can('authz:ReviewAccess') && <Impact name={name} document={text} />}
      <p>It is in force for the next request.</p>
    </Action>
  );
  const obstacle = checked?.valid === false ? 'Correct the errors to save it' : !name && 'Name it to save it';
  return (
    <div className="stack">
      <UnsavedGuard isUnsaved={() => text !== savedText.current} />
      {editable && (
        <div className="row spread save-bar">
          <span>{obstacle || (changed || version === 0 ? 'Not saved yet' : 'No changes')}</span>
          {save}
        </div>
      )}
      <div className="halves">
        <Card title="Statements">
          {remarksOn(-1)}
          {!outline && <p className="muted">The forms come back once the JSON is a document with statements.</p>}
          <fieldset className="stack plain" disabled={!editable}>
            {[...statements.entries()].map(([at, statement]) => (
              <StatementForm
                key={at}
                title={`Statement ${at + 1}`}
                statement={statement}
                remarks={remarksOn(at)}
                onChange={(next) => setStatements(statements.map((other, index) => (index === at ? next : other)))}
              />
            ))}
            {outline && editable && (
              <button
                type="button"
                onClick={() => setStatements([...statements, { Effect: 'Allow', Action: [], Resource: [] }])}
              >
                Add statement
              </button>
            )}
          </fieldset>
        </Card>
        <Card title="JSON">
          <TextArea
            label="Document"
            rows={Math.max(16, text.split('\n').length + 1)}
            readOnly={!editable}
            value={text}
            onChange={({ target }) => setText(target.value)}
          />
        </Card>
      </div>
    </div>
  );
}
