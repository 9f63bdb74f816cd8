// Writes the page's address to the browser's history, and tells when the user has gone to another.

/** Browsers limit how often the address may be replaced, and a held key would pass that. */
const REPLACE_DELAY_MS = 150;

let pending: { href: string; timer: number } | undefined;

function dropPending(): void {
  clearTimeout(pending?.timer);
  pending = undefined;
}

function writePending(): void {
  if (pending) history.replaceState(null, '', pending.href);
  dropPending();
}

/** For telling whether the user has moved on while a reply was under way. */
export function currentHref(): string {
  return pending?.href ?? location.hash;
}

export function pushHref(href: string): void {
  writePending();
  if (href !== location.hash) history.pushState(null, '', href);
}

export function replaceHref(href: string): void {
  dropPending();
  pending = { href, timer: setTimeout(writePending, REPLACE_DELAY_MS) };
}

/** Calls `onMove` after a link, Back, or an address that was typed. Returns what ends that. */
export function watchMoves(onMove: () => void): () => void {
  const watch = new AbortController();
  const { signal } = watch;
  // A link to the address that the browser still has would do nothing.
  addEventListener('click', writePending, { capture: true, signal });
  // `popstate` comes with the move and `hashchange` later. In between, a pending address would undo the move.
  addEventListener('popstate', dropPending, { signal });
  const onHashChange = (): void => {
    dropPending();
    onMove();
  };
  addEventListener('hashchange', onHashChange, { signal });
  return () => watch.abort();
}
