import { type FormEvent, type ReactNode, useEffect, useId, useRef, useState } from 'react';
import type { ApiAction } from '../../policy/model/actions.js';
import { queries, useCan } from '../data.js';
import { inThePast } from '../words.js';
import { describeError, Failure, toast } from './feedback.js';

export interface Entered {
  text(name: string): string;
  /** Undefined if it was left empty. */
  given<T extends string = string>(name: string): T | undefined;
  all<T extends string = string>(name: string): T[];
  lines(name: string): string[];
  /** From lines of KEY=VALUE. */
  pairs(name: string): Record<string, string>;
}

export function pairIn(line: string): [key: string, value: string] {
  if (!line.includes('=')) throw new Error(`write "${line}" as KEY=VALUE`);
  return [line.slice(0, line.indexOf('=')).trim(), line.slice(line.indexOf('=') + 1).trim()];
}

function entered(data: FormData): Entered {
  const text = (name: string) => String(data.get(name) ?? '');
  const lines = (name: string) =>
    text(name)
      .split('\n')
      .map((line) => line.trim())
      .filter(Boolean);
  return {
    text,
    given: <T extends string>(name: string) => (text(name).trim() || undefined) as T | undefined,
    all: <T extends string>(name: string) => data.getAll(name) as T[],
    lines,
    pairs: (name) => Object.fromEntries(lines(name).map(pairIn)),
  };
}

interface FormProps {
  readonly submit: string;
  readonly danger?: boolean | undefined;
  act(fields: Entered): unknown;
  readonly beside?: ReactNode;
  readonly children?: ReactNode;
}

export function Form({ submit, danger, act, beside, children }: FormProps) {
  const [{ busy, error }, setState] = useState<{ busy?: boolean; error?: unknown }>({});
  async function onSubmit(event: FormEvent<HTMLFormElement>) {
    event.preventDefault();
    event.stopPropagation();
    if (busy) return;
    const fields = entered(new FormData(event.currentTarget));
    setState({ busy: true });
    try {
      await act(fields);
      setState({});
    } catch (failure) {
      setState({ error: failure });
    }
  }
  return (
    <form className="stack" onSubmit={onSubmit}>
      {children}
      <Failure error={error} />
      <div className="row">
        <button type="submit" className={danger ? 'primary danger' : 'primary'} aria-disabled={busy}>
          {submit}
        </button>
        {beside}
      </div>
    </form>
  );
}

export function Dialog({
  title,
  onClose,
  children,
}: {
  title: string;
  onClose(): void;
  children(close: () => void): ReactNode;
}) {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={onClose}>
      <h2 id={id}>{title}</h2>
      {children(() => dialog.current?.close())}
    </dialog>
  );
}

interface ActionProps<T> extends Omit<FormProps, 'submit' | 'beside' | 'act'> {
  readonly label: string;
  /** Without it the button is not shown. */
  readonly needs?: ApiAction | undefined;
  readonly title?: string;
  /** The button in the dialog, where the label would mislead. */
  readonly submit?: string;
  readonly primary?: boolean | undefined;
  /** What to say afterwards, where the title in the past tense would not do. */
  done?(outcome: T): string;
  act(fields: Entered): Promise<T>;
  /** Keeps the dialog open to show the outcome. */
  result?(outcome: T): ReactNode;
}

/** A button that asks in a dialog, makes a change, and has the page read everything again. */
export function Action<T>(props: ActionProps<T>) {
  const { label, needs, title = label, submit = label, primary, danger, act, done, result, children } = props;
  const can = useCan();
  const [shown, setShown] = useState<{ outcome?: ReactNode }>();
  if (needs && !can(needs)) return null;
  const onClose = () => {
    setShown(undefined);
    void queries.invalidateQueries();
  };
  const form = (close: () => void) => (
    <Form
      submit={submit}
      danger={danger}
      beside={
        <button type="button" onClick={close}>
          Cancel
        </button>
      }
      act={async (fields) => {
        const outcome = await act(fields);
        if (result) return setShown({ outcome: result(outcome) });
        toast(done?.(outcome) ?? inThePast(title, fields.given('name')));
        close();
      }}
    >
      {children}
    </Form>
  );
  const outcome = (close: () => void) => (
    <div className="stack">
      {shown?.outcome}
      <button type="button" onClick={close}>
        Close
      </button>
    </div>
  );
  return (
    <>
      <button
        type="button"
        className={primary ? 'primary' : danger ? 'danger' : undefined}
        onClick={() => setShown({})}
      >
        {label}
      </button>
      {shown && (
        <Dialog title={title} onClose={onClose}>
          {shown.outcome ? outcome : form}
        </Dialog>
      )}
    </>
  );
}

/** For what needs no question. */
export function ActionButton({ label, act }: { label: string; act(): Promise<unknown> }) {
  const [busy, setBusy] = useState(false);
  const onClick = () => {
    if (busy) return;
    setBusy(true);
    void act()
      .catch((error: unknown) => toast(describeError(error)))
      .finally(() => setBusy(false));
  };
  return (
    <button type="button" aria-disabled={busy} onClick={onClick}>
      {label}
    </button>
  );
}
