// The fields and buttons above and below a stream's list.

import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { Subject } from '../../../lib/console/shapes.js';
import { currentHref } from '../../common/history.js';
import { focusOn } from '../../common/keys.js';
import { useSheet } from '../../common/sheet.js';
import { Name } from '../../common/text.js';
import { amount, span, unitOf } from '../../common/words.js';
import { hrefTo, pathOf, visit } from '../address.js';
import { call, problemOf } from '../api.js';
import { Go, sentence } from '../states.js';

function fieldsOf(event: SubmitEvent): FormData {
  event.preventDefault();
  return new FormData(event.currentTarget as HTMLFormElement);
}

export function SearchForm({
  subject,
  words,
  inHeaders,
}: {
  subject: Subject;
  words: string;
  inHeaders: boolean;
}): VNode {
  const onSubmit = (event: SubmitEvent): void => {
    const fields = fieldsOf(event);
    visit(hrefTo(pathOf(subject), { [String(fields.get('in'))]: String(fields.get('words')) }));
    focusOn('list');
  };
  return (
    <form class="joined search" onSubmit={onSubmit}>
      <select name="in" aria-label="Search by">
        <option value="text">Text</option>
        <option value="header" selected={inHeaders || undefined}>
          Header
        </option>
      </select>
      <input
        id="search"
        name="words"
        type="search"
        aria-label="Search"
        placeholder="Search all: words, or a header's NAME=VALUE"
        autocomplete="off"
        spellcheck={false}
        maxLength={200}
        defaultValue={words}
      />
    </form>
  );
}

export function JumpForm({ subject, onRefused }: { subject: Subject; onRefused(reason: string): void }): VNode {
  const asked = useRef<AbortController>(undefined);
  const onSubmit = async (event: SubmitEvent): Promise<void> => {
    const where = String(fieldsOf(event).get('where')).trim();
    if (where === '') return;
    asked.current?.abort();
    asked.current = new AbortController();
    // An answer must not move a user who has asked again, or gone elsewhere, since.
    const { signal } = asked.current;
    const href = currentHref();
    const isWanted = (): boolean => !signal.aborted && currentHref() === href;
    try {
      const digits = /^#?(\d{1,15})$/.exec(where)?.[1];
      const { lsn } = digits ? { lsn: Number(digits) } : await call('locate', { subject, where }, signal);
      if (!isWanted()) return;
      if (lsn === undefined) return onRefused('No active record was written at or after that time.');
      visit(hrefTo(pathOf(subject), { lsn }));
      focusOn('list');
    } catch (error) {
      if (isWanted()) onRefused(sentence(problemOf(error).detail));
    }
  };
  const label = `Go to ${subject.isFeed ? 'position' : 'LSN'} or time`;
  return (
    <form class="jump" onSubmit={onSubmit}>
      <input
        id="jump"
        name="where"
        aria-label={label}
        placeholder={label}
        title="Such as 1200, 15m or 2026-03-01T09:30Z"
        autocomplete="off"
        maxLength={200}
      />
    </form>
  );
}

export function LiveButton({ isLive, onToggle }: { isLive: boolean; onToggle(): void }): VNode {
  return (
    <button id="live" type="button" class={isLive ? 'live' : undefined} onClick={onToggle}>
      <span class="dot" />
      {isLive ? 'Pause' : 'Go live'}
    </button>
  );
}

export function Pager({ subject, isLive }: { subject: Subject; isLive: boolean }): VNode {
  const { rows, overview } = useSheet();
  const [from, to] = [rows[0]?.lsn ?? 0, rows.at(-1)?.lsn ?? 0];
  const { firstHeld, top } = overview;
  const here = pathOf(subject);
  return (
    <div class="bar pager">
      <span id="whereabouts" class="quiet">
        {unitOf(subject)} {span({ from, to })}
        {isLive ? ', live' : to < top && `, ${amount(top - to)} newer`}
      </span>
      <span class="joined">
        <Go href={from > firstHeld && hrefTo(here, { from: firstHeld })}>Oldest</Go>
        <Go href={from > firstHeld && hrefTo(here, { to: from - 1 })}>Older</Go>
        <Go href={to < top && hrefTo(here, { from: to + 1 })}>Newer</Go>
        <Go href={to < top && hrefTo(here)}>Newest</Go>
      </span>
    </div>
  );
}

/** A transaction's records lead only back, so its pages do too. */
export function ChainPager({
  id,
  path,
  isNewest,
}: {
  id: string;
  path: (string | number)[];
  isNewest: boolean;
}): VNode {
  const { rows, overview } = useSheet();
  const older = rows[0]?.previous ?? 0;
  return (
    <div class="bar pager">
      <span class="quiet">
        Only transaction <Name text={id} /> is listed.
      </span>
      <span class="joined">
        <Go href={older >= overview.firstHeld && hrefTo(path, { to: older })}>Older</Go>
        <Go href={!isNewest && hrefTo(path)}>Newest</Go>
      </span>
    </div>
  );
}
