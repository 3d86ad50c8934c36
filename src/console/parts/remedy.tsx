import { type ReactNode, useState } from 'react';
import type { Credential, RemedyOutcome } from '../../api/credentials.js';
import type { ApiAction } from '../../policy/model/actions.js';
import { queries, useCan } from '../data.js';
import { Dialog, type Entered, Form } from './actions.js';
import { KIND_NAMES } from './credential-tree.js';
import { Field } from './fields.js';
import { type Columns, Table } from './tables.js';
import { When } from './values.js';

interface RemedyProps<T> {
  readonly label: string;
  readonly title: string;
  /** Without it the button is not shown. */
  readonly needs?: ApiAction | undefined;
  run(fields: Entered, dryRun: boolean): Promise<T>;
  /** Takes the step in the place of `run`, where it depends on what the preview showed. */
  readonly actOn?: ((fields: Entered, preview: T) => Promise<T>) | undefined;
  show(outcome: T, done: boolean): ReactNode;
  /** What has to be typed before a step that cannot be undone. */
  confirmWith?: ((preview: T) => string) | undefined;
  /** Whether the preview shows that there is nothing to do. */
  isEmpty?(preview: T): boolean;
  onDone?: (() => void) | undefined;
  readonly children: ReactNode;
}

/** Takes the focus, which was on a button that has gone, so that the new step is read out from its start. */
const focus = (element: HTMLElement | null) => element?.focus();

function Steps<T>({
  label,
  run,
  actOn,
  show,
  confirmWith,
  isEmpty,
  children,
  close,
  onActed,
}: RemedyProps<T> & { close(): void; onActed(): void }) {
  const [previewed, setPreviewed] = useState<{ fields: Entered; preview: T }>();
  const [done, setDone] = useState<{ outcome: T }>();
  const button = (text: string, onClick: () => void) => (
    <button type="button" onClick={onClick}>
      {text}
    </button>
  );
  if (done) {
    return (
      <div className="stack">
        <p className="note good" tabIndex={-1} ref={focus}>
          Done. It holds on every node.
        </p>
        {show(done.outcome, true)}
        {button('Close', close)}
      </div>
    );
  }

  function confirmation(fields: Entered, preview: T) {
    const back = button('Back', () => setPreviewed(undefined));
    const wanted = confirmWith?.(preview);
    const shown = (
      <>
        <p className="note warn" tabIndex={-1} ref={focus}>
          This is a preview. Nothing has changed yet.
        </p>
        {show(preview, false)}
      </>
    );
    if (isEmpty?.(preview)) {
      return (
        <div className="stack">
          {shown}
          {back}
        </div>
      );
    }
    const act = async ({ text }: Entered) => {
      if (wanted && text('typed').trim().normalize('NFC') !== wanted) throw new Error(`type ${wanted} to confirm`);
      setDone({ outcome: await (actOn ? actOn(fields, preview) : run(fields, false)) });
      onActed();
    };
    return (
      <Form submit={label} danger act={act} beside={back}>
        {shown}
        {wanted && <Field label={`This cannot be undone. Type ${wanted} to confirm`} name="typed" required />}
      </Form>
    );
  }

  // The question stays in the page, so that going back finds it as it was filled in.
  return (
    <>
      <div hidden={previewed !== undefined}>
        <Form
          submit="Preview"
          act={async (fields) => setPreviewed({ fields, preview: await run(fields, true) })}
          beside={button('Cancel', close)}
        >
          {children}
        </Form>
      </div>
      {previewed && confirmation(previewed.fields, previewed.preview)}
    </>
  );
}

/** A button that asks in a dialog, shows what the step would do, and takes it only once that has been confirmed. */
export function Remedy<T>(props: RemedyProps<T>) {
  const { label, title, needs, onDone } = props;
  const can = useCan();
  const [state, setState] = useState<'closed' | 'open' | 'acted'>('closed');
  if (needs && !can(needs)) return null;
  const onClose = () => {
    if (state === 'acted') onDone?.();
    setState('closed');
    void queries.invalidateQueries();
  };
  return (
    <>
      <button type="button" className="danger" onClick={() => setState('open')}>
        {label}
      </button>
      {state !== 'closed' && (
        <Dialog title={title} onClose={onClose}>
          {(close) => (
            <Steps {...props} close={close} onActed={() => setState((was) => (was === 'open' ? 'acted' : was))} />
          )}
        </Dialog>
      )}
    </>
  );
}

export const Since = ({ spares = 'what was obtained for others' }: { spares?: string }) => (
  <Field label={`Spare ${spares} before (optional)`} name="since" type="datetime-local" />
);

/** The fields that every remedy takes. The time was entered in the browser's zone. */
export function remedyInput({ given }: Entered, dryRun: boolean) {
  const since = given('since');
  return { since: since && new Date(since).toISOString(), dryRun };
}

const ROWS_AT_FIRST = 10;

/** One part of a remedy's effect, which may have thousands of rows. */
export function Effect<T>({ title, rows, columns }: { title: string; rows: readonly T[]; columns: Columns<T> }) {
  const [count, setCount] = useState(ROWS_AT_FIRST);
  return (
    <section className="effect" aria-label={title}>
      <h3>
        {title}: {rows.length === 0 ? 'none' : rows.length.toLocaleString()}
      </h3>
      <Table rows={rows.slice(0, count)} columns={columns} />
      {rows.length > count && (
        <button type="button" onClick={() => setCount(count * 10)}>
          Show more
        </button>
      )}
    </section>
  );
}

export const NAMES: Columns<string> = { Name: (name) => <bdi>{name}</bdi> };

const CREDENTIALS: Columns<Credential> = {
  Of: ({ identity }) => <bdi>{identity}</bdi>,
  Credential: ({ kind, id }) => (
    <>
      {KIND_NAMES[kind]} <code className="muted">{id}</code>
    </>
  ),
  'Last used': ({ lastUsedAt }) =>
    lastUsedAt ? <When at={lastUsedAt} /> : <span className="muted">not recorded</span>,
};

export function showCredentials(outcome: Partial<RemedyOutcome>, done: boolean): ReactNode {
  const { ended = [], remaining = [], remainingCount = 0 } = outcome;
  const unseen = remainingCount - remaining.length;
  return (
    <>
      <Effect title={done ? 'Ended' : 'Would end'} rows={ended} columns={CREDENTIALS} />
      {remaining.length > 0 && (
        <Effect title={done ? 'Still working' : 'Would still work'} rows={remaining} columns={CREDENTIALS} />
      )}
      {unseen > 0 && (
        <p className="note bad">
          Credentials that are linked to this, go on working, and that you may not see: {unseen}. Ask a super_admin to
          look at them.
        </p>
      )}
    </>
  );
}
