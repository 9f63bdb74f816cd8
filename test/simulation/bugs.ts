// Bugs to plant while bundling, to show that the simulation can fail. Each snippet has to occur once in its file.
// A bug that few seeds show names the theme of those in which to look for it.

const inFile = (file, bugs) =>
  Object.entries(bugs).map(([name, [replace, by, theme]]) => ({ name, file, replace, by, theme }));

export const BUGS = [
  ...inFile('lib/engine/maintain/shrink.ts', {
    // A sealed entry is deleted.
    'delete-instead-of-stub': [
      'await context.table.overwrite(entries.map((entry) => stubItem(stream, entry)));',
      'await context.table.write(entries.map((entry) => ({ delete: stubItem(stream, entry) })));',
    ],
    // The newest cut record becomes a stub.
    'cut-record-shrunk': ['stored.slot === state.cut', 'false', 'many cuts'],
    // An older cut record never becomes a stub.
    'superseded-cut-left-whole': ['if (superseded && isEntry(superseded)) yield superseded;', '', 'many cuts'],
  }),
  ...inFile('lib/engine/commit/put.ts', {
    // A commit never recognises its own entry.
    'no-id-comparison': ['item && commitIdOf(item.data) === commit.entries[0]?.entry.id', 'false'],
    // A put still in doubt is reported as not written.
    'empty-slot-settles-doubt': ['if (!inDoubt) throw failure;', 'throw failure;'],
    // A conflict is taken to settle an earlier copy.
    'contention-settles-doubt': [
      '!inDoubt && error instanceof StorageError',
      'error instanceof StorageError',
      'partial commits',
    ],
    // `appendAll` succeeds while a part cannot be read.
    'win-before-all-parts-show': ['if (held.includes(undefined)) return undefined;', '', 'partial commits'],
    // A put goes out after one of its calls has ended.
    'put-sent-after-called-off': [
      "if (shipment.isCalledOff) return { is: 'calledOff' };\n    shipment.setInDoubt(true);",
      'shipment.setInDoubt(true);',
      'short deadlines',
    ],
    // The entry that won a race refuses a later call, as if it were the newest.
    'lost-to-entry-taken-as-fresh': [
      'learnFrom(context, taken.stream, item, 0);',
      'learnFrom(context, taken.stream, item, context.heads.tick());',
      'stale heads',
    ],
  }),
  ...inFile('lib/engine/commit/round.ts', {
    // A remembered head refuses a call.
    'refusal-from-cached-state': ['writes || this.#areFreshFor(call)', 'true'],
    // A busy process never stands back for a slow one.
    'flags-never-looked-at': ['...pausing.map((pace) => standBack(context, pace)),', '', 'busy neighbours'],
    // A repeated call puts an erased payload back into the bucket.
    'repeat-uploads-erased-payload': ['if (await this.#repeatsErased(plan)) return false;', '', 'uploads and erasure'],
    // A late copy of a conditional append lands after a cut, though its call is over.
    'keyless-copy-not-looked-for': [
      'if (await repeatsKeyless(context, leader, (this.#heads[0] as Head).state)) return false;',
      '',
      'conditions true again',
    ],
    // A call fails after three attempts.
    'lost-race-gives-up': ['++call.attempts < MAX_ATTEMPTS', '++call.attempts < 3'],
  }),
  ...inFile('lib/log/writes/call.ts', {
    // An abort after sending is not `OUTCOME_UNKNOWN`.
    'abort-in-flight-says-unwritten': ['this.#inDoubt ? abortedInFlight(signal) : signal.reason', 'signal.reason'],
    // A deadline gives `UNAVAILABLE` while the put may still land.
    'deadline-in-doubt-says-unwritten': ['() => this.fail(unknown)', '() => this.fail(this.#late)', 'short deadlines'],
    // Only a write's requests have deadlines.
    'write-outlives-deadline': ['this.#watchDeadline({ ...limits, deadlineMs }, madeAtMs);', '', 'short deadlines'],
  }),
  ...inFile('lib/log/writes/shipment.ts', {
    // A call that was aborted during its upload is sent.
    'aborted-call-still-sent': [
      'this.calls.some((call) => call.ended)',
      'this.calls.some((call) => call.ended && !call.options.signal?.aborted)',
    ],
  }),
  ...inFile('lib/engine/commit/repeats.ts', {
    // A keyed call is refused without a look at its key.
    'no-key-read-before-refusal': ['if (own || !call.keyed) return own;', 'return own;'],
    // A writer takes another's entry for its own.
    'writer-id-not-compared': ['!stored || stored.id !== writer?.id', '!stored'],
    // A transaction's step is refused by an old head.
    'step-refused-on-stale-head': ['if (restsOn && ', 'if (false && ', 'overlapping copies'],
    // A key answers before its entry can be read.
    'key-answers-before-its-entry': [' && result.lsn < (states[position] as State).next', '', 'partial commits'],
    // A key answers for a deleted stream.
    'repeat-answered-after-delete': ['receipt?.duplicate && isGone', 'false', 'deletes'],
  }),
  ...inFile('lib/engine/commit/keyless.ts', {
    // A copy misses its call's entry behind a control record.
    'own-entry-sought-in-one-slot': ['to: expectedLast + REACH_LSNS', 'to: expectedLast + 1', 'conditions true again'],
    // A keyless call lands where no copy will look for it.
    'no-key-beyond-reach': ['slot <= expectedLast + REACH_LSNS', 'true', 'conditions true again'],
    // A keyless call counts as abandoned while its slot is free.
    'free-slot-abandoned': ['isAccepted && isWithinReach(call, next)', 'false', 'conditions true again'],
    // A keyless call counts as abandoned while the stream has yet to reach its `expectedLast`.
    'future-slot-abandoned': ['if (next <= call.expectedLast) return true;', '', 'conditions true again'],
    // A copy lands while its key is being marked.
    'abandoned-without-second-look': [
      'return !(await mayLand(context, stream, call));',
      'return true;',
      'conditions true again',
    ],
  }),
  ...inFile('lib/engine/commit/plan.ts', {
    // A transaction's marker is deleted together with its last entry's put.
    'delete-mixed-into-commit': [
      'plan.removals.push(removal)',
      'plan.besides.splice(-1, 1, { delete: removal.delete })',
    ],
  }),
  ...inFile('lib/engine/commit/facts.ts', {
    // A range leaves the list of cuts before its blocks are emptied.
    'range-forgotten-too-early': ['(await readProgress(context, stream)).emptied', 'activeStart(state)', 'many cuts'],
  }),
  ...inFile('lib/engine/stored/idempotency.ts', {
    // A key is read while its commit only partly shows.
    'key-read-without-waiting': ['if (key === callId) return', 'return', 'partial commits'],
  }),
  ...inFile('lib/engine/stored/transactions.ts', {
    // A marker whose removal was lost stays for ever.
    'marker-never-expires': ['tag, expiresAt: Math.floor(now / 1000) }', 'tag }'],
  }),
  ...inFile('lib/http/client/settle.ts', {
    // The HTTP client believes a refusal while a copy is on its way.
    'doubtful-call-not-abandoned': [
      'isSettled || (await abandon(caller, identity, shipment.signal))',
      'true',
      'overlapping copies',
    ],
  }),
  ...inFile('lib/engine/stored/blocks.ts', {
    // An index item is written again. The bytes are the same, so only the rule that it is written once objects.
    'unconditional-index-write': ['{ put: item, condition: ABSENT }', '{ put: item }'],
  }),
  ...inFile('lib/engine/maintain/seal.ts', {
    // A sealer overwrites a block.
    'unconditional-block-write': [
      'await context.bucket.create(key, gzipped, { lockedUntil })',
      'await context.bucket.replace(key, gzipped)',
    ],
  }),
  ...inFile('lib/engine/maintain/stream.ts', {
    // A failing signer holds up erasure.
    'erasure-waits-for-signer': ['const isErased = ', 'const isErased = (await sign()) && ', 'deletes'],
  }),
  ...inFile('lib/storage/paging.ts', {
    // A listing ends with its first page.
    'stop-at-first-page': ['resume = page.more;', 'resume = undefined;'],
    // An empty page ends a query.
    'empty-page-ends-query': ['page.items.length === 0 && page.more !== undefined', 'false'],
  }),
  ...inFile('lib/engine/stored/entries.ts', {
    // A walk over entries ends with its first page.
    'read-ends-after-a-page': ['if (page.length > 0) yield page;', 'if (page.length > 0) return yield page;'],
  }),
  ...inFile('lib/engine/maintain/strays.ts', {
    // A large body goes while its slot is free.
    'body-removed-too-early': ['return claim.lastSlot < state.next ||', 'return claim.firstSlot <= state.next ||'],
    // The body of a lost race stays.
    'stray-body-left': ['return claim.lastSlot < state.next ||', 'return'],
  }),
  ...inFile('lib/engine/maintain/empty.ts', {
    // Reclaim misses a consumer that has just registered.
    'reclaim-without-second-look': [
      'Math.min(announced, await consumedThrough(context, stream))',
      'announced',
      'new consumers',
    ],
    // Reclaim empties what a feed has yet to copy.
    'reclaim-ignores-feeds': ['...holds.map(', "...holds.filter(({ by }) => by !== 'feed').map(", 'feeds and reclaim'],
    // Reclaim takes one LSN too many.
    'reclaim-into-active-portion': ['activeStart(state)) - 1', 'activeStart(state))'],
  }),
  ...inFile('lib/model/decide.ts', {
    // The base passes an open transaction.
    'no-pin-check-on-trim': ['pins && pins.oldest.firstLsn < base', 'false'],
    // A cut takes an open transaction's records.
    'no-pin-check-on-cut': ['pins && pins.newest.lastLsn > end', 'false'],
    // A stream's time follows a slow clock.
    'time-goes-back': ['Math.max(before.time, now)', 'now'],
    // A record gets the present instead of its own time.
    'own-time-ignored': ['draft.time ?? at.time', 'at.time'],
  }),
  ...inFile('lib/engine/read/scan.ts', {
    // A read loses a record between two pages.
    'full-page-drops-a-record': [
      'if (page.isFull) yield page.take(lsn);',
      'if (page.isFull) { yield page.take(lsn); continue; }',
    ],
  }),
  ...inFile('lib/model/scan.ts', {
    // A reader goes on from a position that was cut.
    'reader-not-told-of-cut': ['lastSeen !== undefined && isCut(cuts, lastSeen)', 'false', 'many cuts'],
  }),
  ...inFile('lib/engine/stored/cursors.ts', {
    // A slow runner moves a cursor back.
    'unconditional-cursor-save': ["{ is: 'tagged', tag: version.replace(HAS_EXTENSIONS, '') }", 'undefined'],
  }),
  ...inFile('lib/log/transaction.ts', {
    // A rollback follows `previous` instead of `undoNext`.
    'rollback-undoes-twice': ["mode: 'undoNext', from", "mode: 'previous', from"],
  }),
  ...inFile('lib/engine/feed/marks.ts', {
    // A builder trusts marks that it read before copies that it never saw.
    'marks-older-than-tail': ['if (through > this.#seen) this.#remembered.clear();', '', 'rival builders'],
    // Copies are appended whether or not the feed has grown.
    'unconditional-copy': [', expectedLast: this.#seen }', ' }', 'rival builders'],
    // A restart area says that marks are saved before they are.
    'restart-area-before-marks': [
      'if (through === this.#savedThrough) return;',
      `if (through === this.#savedThrough) return;
      const early = { type: 'restart', data: restartCodec.encode({ savedThrough: through }), headers: {} };
      await this.#context.commit(this.#feed, { command: early });`,
      'rival builders',
    ],
    // A saver takes all before its own restart area as read.
    'saver-skips-rival-copies': [
      'if (lsn === this.#seen + 1) this.#seen = lsn;',
      'this.#seen = lsn;',
      'rival builders',
    ],
  }),
  ...inFile('lib/engine/stored/marks.ts', {
    // A stalled saver lowers a mark.
    'unconditional-mark-save': ['extensions }), condition }', 'extensions }) }', 'rival builders'],
  }),
  ...inFile('lib/engine/feed/builder.ts', {
    // A builder that loses a race does not try again.
    'loser-drops-its-batch': [
      'if (await marks.tryAppend(copies)) return true;',
      'return marks.tryAppend(copies).then(() => true);',
      'rival builders',
    ],
    // A remembered head shows that a source has nothing to copy.
    'idle-by-stale-head': ['since !== undefined && head.asOf > since && ', '', 'rival builders'],
    // A copy does not link to the one before it in its batch.
    'copies-not-chained': ['link: { index: copies.length }', 'link: before.link', 'feeds'],
  }),
  ...inFile('lib/engine/feed/merge.ts', {
    // Sources are merged by time alone.
    'causes-ignored': ['if (next.row.causes) yield*', 'if (false) yield*', 'causes'],
    // A cause in a source that no hint named is taken not to exist.
    'cause-not-looked-for': ['if (!backlog.failed && backlog.end < lsn) await this.#load(backlog);', '', 'causes'],
    // A record is copied while its cause cannot be read.
    'unreadable-cause-passed': [
      'for (const other of waiting.slice(0, -1)) this.#fail(',
      'for (const other of waiting.slice(0, -1)) yield this.#take(other.backlog), void (',
      'causes',
    ],
  }),
  ...inFile('lib/engine/feed/backlog.ts', {
    // A builder reads only a source's active portion.
    'trimmed-rows-not-copied': ['includeTrimmed: true', 'includeTrimmed: false', 'feeds'],
    // A copy does not say that its row was already cut.
    'cut-row-copied-as-live': ['wasCut: isCut(cuts, row.lsn)', 'wasCut: false', 'feeds and reclaim'],
  }),
  ...inFile('lib/engine/maintain/hints.ts', {
    // A hint does not come again after its source failed.
    'failed-hint-taken': ['for (const stream of delayed) untaken.add(stream);', '', 'causes'],
  }),
  ...inFile('lib/engine/maintain/sweep.ts', {
    // The full pass does not make up for lost hints.
    'sweep-builds-no-feed': ["if (walk !== 'bodies') await this.#build(", 'if (false) await this.#build(', 'feeds'],
  }),
  ...inFile('lib/engine/maintain/building.ts', {
    // A new feed does not take in what its sources hold.
    'new-feed-never-filled': ['feed.fillAfter !== undefined && spent() < 1', 'false', 'feeds'],
  }),
  ...inFile('lib/engine/maintain/feeds.ts', {
    // A deleted source is closed before its feeds have the delete record.
    'delete-never-copied': ['feedsOf(await readRules(context), stream)', '[]', 'feeds and deletes'],
    // A short tail's marks are never saved, so reclaim waits for ever.
    'marks-not-saved-by-age': ['await builderOf(context, feed).saveMarks();', '', 'feeds and reclaim'],
  }),
  ...inFile('lib/engine/maintain/purge.ts', {
    // A stalled eraser brings back a line, or fills an emptied block.
    'unconditional-rewrite': ['ifTag: found?.tag, ', '', 'rival erasers'],
    // A purge that ran out of time counts as finished.
    'purge-stops-after-a-block': ['const isDone = highest() <= emptied;', 'const isDone = true;', 'erasure in feeds'],
    // An erasure is finished while a lost race's body has the payload.
    'purge-leaves-strays': ['await removeStrays(context, stream);', '', 'uploads and erasure'],
    // A feed's purge does not follow a source's copies into older blocks.
    'chain-ends-with-its-block': ['source && source.lsn > masks.lowestOf(source.stream)', 'false', 'erasure in feeds'],
  }),
  ...inFile('lib/engine/stored/blocks.ts', {
    // A reader that no longer masks uses a block from before the purge.
    'cache-ignores-purge': ['return purged === LSN_NULL ? key :', 'return true ? key :', 'stale readers'],
  }),
  ...inFile('lib/engine/read/erasures.ts', {
    // A reader that no longer masks uses the entries that came with its head before the purge.
    'snapshot-outlives-purge': ['snapshot.tail.filter(({ slot }) => slot > purged)', 'snapshot.tail', 'stale readers'],
    // A reader masks only what is new to it.
    'known-erasures-forgotten': ['...known.records.filter(({ lsn }) => lsn > purged)', '', 'erasure'],
  }),
  ...inFile('lib/engine/maintain/seal.ts', {
    // A sealer puts an erased payload into the bucket.
    'erased-row-sealed-whole': ['const by = masks.eraserOf(row);', 'const by = undefined;', 'erasure'],
  }),
  ...inFile('lib/model/erasure.ts', {
    // The record after a range is erased too.
    'mask-one-too-wide': ['masks.push({ from, to, by', 'masks.push({ from, to: to + 1, by', 'erasure'],
  }),
  ...inFile('lib/model/decide.ts', {
    // An open transaction's record is erased.
    'no-pin-check-on-erase': ['if (facts.pinnedTarget) throw', 'if (false) throw', 'erasure'],
  }),
  ...inFile('lib/engine/stored/bodies.ts', {
    // A commit uses a large body that a purge may remove.
    'upload-reused-across-erasure': [' && claimed.firstSlot > (placement.erasure ?? 0)', '', 'uploads and erasure'],
  }),
  ...inFile('lib/engine/status.ts', {
    // `erasureStatus` does not wait for feeds.
    'finished-before-feeds': ['!own.isPending && feeds.length === 0', '!own.isPending', 'erasure in feeds'],
  }),
  ...inFile('lib/engine/check/inspect.ts', {
    // `check` does not say that erased records are still stored.
    'unpurged-never-noted': ['else if (purged < state.erasure)', 'else if (false)', 'erasure'],
    // `check` says that erased records are still stored when they are gone.
    'unpurged-noted-after-purge': ['else if (purged < state.erasure)', 'else if (true)', 'erasure'],
  }),
  ...inFile('lib/format/cursor.ts', {
    // Reclaim takes a step whose commit a consumer has yet to reach.
    'open-transactions-not-held': ['committed?.open?.[0]?.[0], committed?.unlisted, ', '', 'sagas'],
  }),
  ...inFile('lib/log/committed/open.ts', {
    // A step that was rolled back to a savepoint comes with its transaction.
    'undone-step-committed': ['isUndone(steps.at(-1) as Row)', 'false', 'sagas'],
  }),
  ...inFile('lib/log/committed/read.ts', {
    // A committed read goes on at its last record's LSN, and not at that record's commit.
    'resumed-at-the-step': [
      'after === LSN_NULL ? undefined : await commitOf(backend, stream, after)',
      'undefined',
      'sagas',
    ],
  }),
  ...inFile('lib/log/consumer/runner.ts', {
    // A runner carries on with its batches after a seek.
    'runner-ignores-seek': ["isSamePlace(this.cursor, reached) ? 'done' : 'overtaken'", "'done'", 'operated sagas'],
    // A cursor passes a record whose parking failed.
    'passed-though-not-parked': ['throw this.#failureOf(cause, failure);', '', 'operated sagas'],
  }),
  ...inFile('lib/log/delivery.ts', {
    // `onErase` comes before earlier records.
    'erasure-told-before-its-records': ['(cut || erased.length > 0) && rows', 'cut && rows', 'erasure'],
  }),
  ...inFile('lib/engine/maintain/lifetime.ts', {
    // A stream is reset although it was renewed.
    'reset-ignores-renewals': ['if (resetAt > now) return { wasReset: false, resetAt };', '', 'lifetimes'],
    // A reset at the end of a lifetime takes a record that came meanwhile.
    'reset-ignores-later-records': [', expectedNext: state.next }', ' }', 'lifetimes'],
    // It takes a stream that a control record has renewed meanwhile.
    'reset-ignores-control-records': [', expectedNext: state.next }', ' }, expectedLast: state.last', 'lifetimes'],
    // A stream outlives its lifetime.
    'lifetime-never-ends': ['earliest === undefined || earliest > now', 'true', 'lifetimes'],
  }),
  ...inFile('lib/engine/maintain/expire.ts', {
    // One wrong clock expires young records.
    'one-pass-expires': ['Math.min(now, rules.passedAt ?? Number.NEGATIVE_INFINITY)', 'now', 'retention'],
    // Records expire before a consumer has had them.
    'expiry-ignores-consumers': [
      '(await holdsOf(context, stream, state))[0]',
      "(await holdsOf(context, stream, state)).find(({ by }) => by !== 'consumer')",
      'retention',
    ],
    // Records expire before a feed has copied them.
    'expiry-ignores-feeds': [
      '(await holdsOf(context, stream, state))[0]',
      "(await holdsOf(context, stream, state)).find(({ by }) => by !== 'feed')",
      'retention in feeds',
    ],
    // Copies expire that no saved mark covers.
    'feed-expires-before-its-marks': ['await saveMarksIfFeed(context, stream, state);', '', 'retention in feeds'],
  }),
];
