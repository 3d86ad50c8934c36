import type { UseQueryResult } from '@tanstack/react-query';
import { type ReactNode, useEffect, useState } from 'react';
import { ApiError } from '../../sdk/client/errors.js';

const ADVICE: Record<string, string> = {
  ESCALATION: 'Ask someone who holds those actions.',
  SUPER_ADMIN_ONLY: 'Ask a super_admin.',
  NOT_ALLOWED: 'Ask for a role that allows it.',
  FINGERPRINT_MISMATCH: 'Another key waits under this name now. Compare its fingerprint before you decide.',
  WRONG_STATE: 'Someone may have changed it just now.',
  DATABASE_UNAVAILABLE: 'If it lasts, run certgate doctor on a node.',
};

export function describeError(error: unknown): string {
  const text = error instanceof Error ? error.message : String(error);
  const advice = error instanceof ApiError ? ADVICE[error.code] : undefined;
  return [`${text.charAt(0).toUpperCase()}${text.slice(1).replace(/\.$/, '')}.`, advice].filter(Boolean).join(' ');
}

export function Failure({ error }: { error: unknown }) {
  return error ? (
    <p role="alert" className="note bad">
      {describeError(error)}
    </p>
  ) : null;
}

export const Loading = () => (
  <p className="muted" aria-busy="true">
    Loading…
  </p>
);

export function Loaded<T>({ query, children }: { query: UseQueryResult<T>; children(data: T): ReactNode }) {
  return (
    <>
      <Failure error={query.error} />
      {query.data === undefined ? query.isFetching && <Loading /> : children(query.data)}
    </>
  );
}

export function Empty({ children, command }: { children: ReactNode; command?: string }) {
  return (
    <div className="empty">
      <p>{children}</p>
      {command && <code>{command}</code>}
    </div>
  );
}

const toasts = new EventTarget();

export function toast(text: string): void {
  toasts.dispatchEvent(new CustomEvent('toast', { detail: text }));
}

export function Toasts() {
  const [text, setText] = useState('');
  useEffect(() => {
    let timer: number | undefined;
    const show = (event: Event) => {
      setText((event as CustomEvent<string>).detail);
      clearTimeout(timer);
      timer = window.setTimeout(() => setText(''), 8000);
    };
    toasts.addEventListener('toast', show);
    return () => toasts.removeEventListener('toast', show);
  }, []);
  return <output className="toasts">{text && <span>{text}</span>}</output>;
}
