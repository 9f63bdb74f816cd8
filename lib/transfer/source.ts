// What `copy` and `export` read of a store.

import type { ExtractPage } from '../format/extract.js';
import type { Backend } from '../log/backend.js';
import { LogError } from '../model/errors.js';

/** In order of name. Deleted streams come too, so that their names stay taken, and so do those that were reset. */
export function everyStream(source: Backend, prefix: string, after?: string): AsyncIterable<string> {
  return source.streams(prefix, after, 'all');
}

export function isLastPage({ next, end }: ExtractPage): boolean {
  return next > end;
}

/** The page, and those after it. */
export async function* pagesFrom(source: Backend, stream: string, first: ExtractPage): AsyncGenerator<ExtractPage> {
  for (let page = first; ; ) {
    yield page;
    if (isLastPage(page)) return;
    const { next, end } = page;
    page = await source.extract(stream, next, end);
    if (page.next <= next)
      throw new LogError('UNAVAILABLE', 'the source gave a page that leads no further', { stream });
  }
}
