// The file that `view` writes. It holds one page of a stream and can fetch no other, so it says what it lacks.

import type { VNode } from 'preact';
import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import type { Lsn } from '../../lib/model/lsn.js';
import type { Chain, LinkedRow, ViewData } from '../../lib/viewer/shapes.js';
import { patternFor, toText, wordsBeside } from '../../lib/viewer/text.js';
import { Empty, Frame, KeyHelp, Notice } from '../common/frame.js';
import { replaceHref, watchMoves } from '../common/history.js';
import { focusOn, listKeys, useKeys } from '../common/keys.js';
import { RecordList } from '../common/list.js';
import { Payload } from '../common/payload.js';
import { RecordDetails, Story } from '../common/record.js';
import { bytesOf, chainOf, indexRows, membersOf, nameOf, type Sheet, SheetContext, stateOf } from '../common/sheet.js';
import { Strip } from '../common/strip.js';
import { Name, spelt } from '../common/text.js';
import { amount, count, span } from '../common/words.js';

function lsnIn(text: string): Lsn | undefined {
  return /^#?\d{1,16}$/.test(text) ? Number(text.replace('#', '')) : undefined;
}

function newestRecord(sheet: Sheet, chain: Chain): Lsn {
  return membersOf(sheet, chain).findLast(({ kind }) => kind !== 'control')?.lsn ?? (chain.lsns[0] as Lsn);
}

/** Where no range was asked for, what was undone is what people come for. */
function openingLsn(sheet: Sheet, { opensAt, rows }: ViewData): Lsn {
  const undone = chainOf(
    sheet,
    rows.findLast(({ kind }) => kind === 'compensation'),
  );
  return lsnIn(location.hash) ?? opensAt ?? (undone ? newestRecord(sheet, undone) : (rows.at(-1)?.lsn as Lsn));
}

function wordsOf(row: LinkedRow): string[] {
  const payload = row.base64 === undefined ? row.text : toText(bytesOf(row));
  return [payload, row.erasedBy ? 'erased' : '', ...wordsBeside(row)];
}

function summarise({ rows, overview }: ViewData): string {
  const records = rows.filter(({ kind }) => kind !== 'control');
  const erased = records.filter(({ erasedBy }) => erasedBy).length;
  const facts = [`${count(records.length, 'record')} on this page`];
  if (erased > 0) facts.push(`${amount(erased)} erased`);
  if (overview.openTransactions > 0) facts.push(count(overview.openTransactions, 'open transaction'));
  if (overview.fenceLsn) facts.push(`held by a writer since LSN ${overview.fenceLsn}`);
  return facts.join(' · ');
}

function Missing({ lsn, data }: { lsn: Lsn; data: ViewData }): VNode {
  const { firstHeld, top } = data.overview;
  return (
    <Notice tone="warn">
      LSN {lsn} is not on this page.{' '}
      {lsn < firstHeld || lsn > top ? (
        `When it was made, the stream held LSN ${span({ from: firstHeld, to: top })}.`
      ) : (
        <>
          To see it: <code>{data.commandAround.join(`--from ${lsn}`)}</code>
        </>
      )}
    </Notice>
  );
}

function Records({ data, sheet }: { data: ViewData; sheet: Sheet }): VNode {
  const [lsn, setLsn] = useState(() => openingLsn(sheet, data));
  const [isOpen, setOpen] = useState(sheet.byLsn.has(lsnIn(location.hash) ?? 0));
  const [search, setSearch] = useState('');
  const [onlyChain, setOnlyChain] = useState(false);
  const selected = sheet.byLsn.get(lsn);
  const chain = chainOf(sheet, selected);
  const wanted = search.trim();
  const find = useMemo(() => (wanted ? patternFor(wanted) : undefined), [wanted]);
  const words = useMemo(() => find && sheet.rows.map(wordsOf), [find !== undefined]);
  const found = useMemo(
    () =>
      sheet.rows.filter(
        (row, at) => !find || row.lsn === lsnIn(wanted) || words?.[at]?.some((text) => find.test(text)),
      ),
    [find],
  );
  const rows = onlyChain ? found.filter((row) => row === selected || (chain && row.chain === selected?.chain)) : found;
  const bytes = useMemo(() => selected && bytesOf(selected), [selected]);

  const select = (to: Lsn): void => {
    // A link to a record that the search hides ends the search.
    if (sheet.byLsn.has(to) && !found.some((row) => row.lsn === to)) setSearch('');
    setLsn(to);
  };
  const go = (to: Lsn): void => {
    select(to);
    replaceHref(`#${to}`);
  };
  const goFromSearch = (event: KeyboardEvent): void => {
    if (event.key !== 'Enter' && event.key !== 'ArrowDown') return;
    event.preventDefault();
    const asked = lsnIn(wanted);
    const isInStream = asked !== undefined && asked <= sheet.overview.top;
    go(isInStream ? asked : (rows[0]?.lsn ?? asked ?? lsn));
    focusOn('list');
  };
  useKeys({
    ...listKeys(sheet, rows, selected, go),
    c: () => setOnlyChain(!onlyChain),
    '/': () => focusOn('search'),
    Enter: () => setOpen(true),
    Escape: () => setOpen(false),
  });
  useLayoutEffect(() => watchMoves(() => select(openingLsn(sheet, data))));
  useLayoutEffect(() => focusOn('list'), []);

  const { firstHeld, top } = sheet.overview;
  const unsearched = top - firstHeld + 1 - sheet.rows.length;
  const details = selected && bytes && (
    <>
      <RecordDetails
        row={selected}
        payload={<Payload key={lsn} bytes={bytes} name={`${data.name}-${lsn}`} find={find} />}
      />
      {chain && <Story chain={chain} selected={selected} />}
    </>
  );
  return (
    <>
      {!selected && <Missing lsn={lsn} data={data} />}
      <Frame
        isOpen={isOpen && selected !== undefined}
        onClose={() => setOpen(false)}
        details={details ?? <Empty title="No record is selected">Pick one from the list.</Empty>}
      >
        <div class="tools">
          <input
            id="search"
            type="search"
            aria-label="Search"
            placeholder="Search payloads, headers, ids, LSNs"
            autocomplete="off"
            maxLength={200}
            value={search}
            onInput={(event) => setSearch(event.currentTarget.value)}
            onKeyDown={goFromSearch}
          />
          {sheet.chains.length > 0 && (
            <>
              <select
                id="chains"
                aria-label="Go to a transaction or chain"
                value={selected?.chain ?? ''}
                onChange={({ currentTarget: { value } }) =>
                  value && go(newestRecord(sheet, sheet.chains[Number(value)] as Chain))
                }
              >
                <option value="">{count(sheet.chains.length, 'chain')}…</option>
                {sheet.chains.map((each, at) => (
                  <option key={at} value={at}>
                    {[spelt(nameOf(sheet, each)), stateOf(each)].filter(Boolean).join(' · ')}
                  </option>
                ))}
              </select>
              <label>
                <input type="checkbox" checked={onlyChain} onChange={() => setOnlyChain(!onlyChain)} /> Only this chain
              </label>
            </>
          )}
        </div>
        <output id="matches" for="search">
          {(find || onlyChain) && `${amount(rows.length)} of ${amount(sheet.rows.length)} on this page.`}
          {find &&
            unsearched > 0 &&
            ` The stream's other ${amount(unsearched)} were not searched; "sealstream console" searches all.`}
        </output>
        <RecordList
          rows={rows}
          selected={selected}
          find={find}
          onPick={(picked) => {
            go(picked);
            setOpen(true);
          }}
        />
        <KeyHelp chains={sheet.chains.length > 0} keys={{ c: 'only this chain', '/': 'search' }} />
      </Frame>
    </>
  );
}

export function View({ data }: { data: ViewData }): VNode {
  const sheet = useMemo((): Sheet => {
    const byLsn = indexRows(data);
    return { ...data, byLsn, hrefOf: (lsn) => (byLsn.has(lsn) ? `#${lsn}` : undefined) };
  }, [data]);
  const { leftOut } = data;
  return (
    <SheetContext.Provider value={sheet}>
      <main>
        <header class="heading">
          <h1>
            <Name text={data.name} />
          </h1>
          <p id="summary" class="quiet">
            {summarise(data)}
          </p>
        </header>
        {data.rows.length === 0 ? (
          <div class="panel">
            <Empty title="Nothing has been written to this stream">
              Check the spelling of its name: <code>sealstream streams</code> lists those that exist.
            </Empty>
          </div>
        ) : (
          <>
            <Strip page={data} />
            {leftOut && (
              <p id="left-out" class="quiet">
                LSN {span(leftOut)} did not fit on this page. For the next part: <code>{leftOut.command}</code>
              </p>
            )}
            <Records data={data} sheet={sheet} />
          </>
        )}
      </main>
    </SheetContext.Provider>
  );
}
