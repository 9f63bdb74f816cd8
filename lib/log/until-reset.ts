import { LogError } from '../model/errors.js';
import type { ScanPage } from '../model/scan.js';
import type { Lookups } from './committed/steps.js';

/**
 * For one read of one stream. That may take several scans: one for each page over HTTP, and more for a transaction's
 * steps. A scan passes over what a reset took before it began, so a part of the stream would pass for the whole.
 * Here, once one scan has seen a new reset, all of them fail with `START_OF_LOG`.
 */
export function untilReset(backend: Lookups): Lookups {
  let first: Pick<ScanPage, 'reset'> | undefined;
  let wasReset = false;
  function check(stream: string): void {
    if (wasReset) throw new LogError('START_OF_LOG', 'the stream was reset during the read', { stream });
  }
  return {
    async *scan(stream, scan) {
      for await (const page of backend.scan(stream, scan)) {
        first ??= { reset: page.reset };
        wasReset ||= page.reset !== first.reset;
        check(stream);
        yield page;
      }
      check(stream);
    },
    transactionHead: (stream, id) => backend.transactionHead(stream, id),
  };
}
