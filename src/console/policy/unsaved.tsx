import { useEffect } from 'react';
import { useBlocker } from 'react-router';
import { Dialog } from '../parts/actions.js';

export function LoseEdit({ onDiscard, onKeep }: { onDiscard(): void; onKeep(): void }) {
  return (
    <Dialog title="Discard your changes?" onClose={onKeep}>
      {(close) => (
        <div className="stack">
          <p>You have changed this policy and not saved it.</p>
          <div className="row">
            <button type="button" className="primary" onClick={close}>
              Keep editing
            </button>
            <button type="button" className="danger" onClick={onDiscard}>
              Discard changes
            </button>
          </div>
        </div>
      )}
    </Dialog>
  );
}

/** Asks before a link, the Back button or a reload takes an edit away. */
export function UnsavedGuard({ isUnsaved }: { isUnsaved(): boolean }) {
  const blocker = useBlocker(
    ({ currentLocation, nextLocation }) => isUnsaved() && currentLocation.pathname !== nextLocation.pathname,
  );
  useEffect(() => {
    const warn = (event: Event) => isUnsaved() && event.preventDefault();
    window.addEventListener('beforeunload', warn);
    return () => window.removeEventListener('beforeunload', warn);
  }, [isUnsaved]);
  return blocker.state === 'blocked' && <LoseEdit onDiscard={blocker.proceed} onKeep={blocker.reset} />;
}
