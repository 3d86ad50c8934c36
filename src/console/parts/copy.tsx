import { useState } from 'react';
import { Field, TextArea } from './fields.js';

/** A value to take elsewhere. With `rows` it is shown on several lines. */
export function Copyable({ label, value, rows }: { label: string; value: string; rows?: number }) {
  const [outcome, setOutcome] = useState('');
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(value);
      setOutcome('Copied');
    } catch {
      setOutcome('Your browser refused. Select the text and copy it.');
    }
  };
  return (
    <div className="copyable">
      {rows ? (
        <TextArea label={label} readOnly rows={rows} value={value} />
      ) : (
        <Field label={label} readOnly className="mono" value={value} onFocus={({ target }) => target.select()} />
      )}
      <button type="button" onClick={() => void copy()}>
        Copy<span className="unseen"> {label}</span>
      </button>
      <span className="muted" aria-live="polite">
        {outcome}
      </span>
    </div>
  );
}
