// The dialogs that confirm changes. They belong to the page and not to a screen, so the outcome of a change that is
// under way is not lost when its row or its screen goes.

import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Problem } from '../../lib/console/shapes.js';
import { currentHref } from '../common/history.js';
import { problemOf } from './api.js';
import { Failed } from './states.js';

export interface ChangeProps {
  label: string;
  title: ComponentChildren;
  isDestructive?: boolean;
  children: ComponentChildren;
  /** The key is the same for every attempt from one dialog, so that a repeat writes nothing twice. */
  perform(field: (name: string) => string, key: string): Promise<unknown>;
  /** Not called if the user has gone to another address meanwhile. */
  onDone(): void;
}

/** What is confirmed is what was shown when the dialog opened, however the screen behind it has moved on. */
interface Opened {
  change: ChangeProps;
  key: string;
  href: string;
}

/** A change that got no reply may have been made all the same. */
function outcomeOf(error: unknown): Problem {
  const problem = problemOf(error);
  return problem.code === 'NO_SERVER' ? { ...problem, code: 'OUTCOME_UNKNOWN' } : problem;
}

function Dialog({ opened: { change, key, href }, onEnd }: { opened: Opened; onEnd(): void }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [isBusy, setBusy] = useState(false);
  const [problem, setProblem] = useState<Problem>();
  const close = (): void => dialog.current?.close();
  // One that was closed while it was busy comes back if it fails.
  useLayoutEffect(() => {
    if (!isBusy) dialog.current?.showModal();
  }, [isBusy]);
  useLayoutEffect(() => {
    addEventListener('hashchange', close);
    return () => removeEventListener('hashchange', close);
  }, []);

  const onSubmit = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault();
    const fields = (event.currentTarget as HTMLFormElement).elements;
    setProblem(undefined);
    setBusy(true);
    try {
      await change.perform((name) => (fields.namedItem(name) as HTMLInputElement).value, key);
      close();
      onEnd();
      if (currentHref() === href) change.onDone();
    } catch (error) {
      setProblem(outcomeOf(error));
      setBusy(false);
    }
  };
  const onClose = (): void => {
    if (!isBusy && !dialog.current?.open) onEnd();
  };
  return (
    <dialog ref={dialog} class="panel" aria-labelledby={key} onClose={onClose}>
      <form onSubmit={onSubmit}>
        <h2 id={key}>
          <span>{change.title}</span>
        </h2>
        {change.children}
        {problem && <Failed problem={problem} />}
        <div class="buttons">
          <button type="button" onClick={close}>
            {isBusy ? 'Close' : 'Cancel'}
          </button>
          <button type="submit" class={change.isDestructive ? 'danger' : 'primary'} disabled={isBusy}>
            {isBusy ? 'Working…' : change.label}
          </button>
        </div>
      </form>
    </dialog>
  );
}

const ConfirmContext = createContext((_change: ChangeProps): void => {});

export function useConfirm(): (change: ChangeProps) => void {
  return useContext(ConfirmContext);
}

export function Dialogs({ children }: { children: ComponentChildren }): VNode {
  const [all, setAll] = useState<Opened[]>([]);
  const confirm = (change: ChangeProps): void => {
    const opened = { change, key: crypto.randomUUID(), href: currentHref() };
    setAll((old) => [...old, opened]);
  };
  return (
    <ConfirmContext.Provider value={confirm}>
      {children}
      {all.map((opened) => (
        <Dialog key={opened.key} opened={opened} onEnd={() => setAll((old) => old.filter((each) => each !== opened))} />
      ))}
    </ConfirmContext.Provider>
  );
}
