import { expect } from 'vitest';

/** `expect` for what a page shows. It hears of a reply or a new address later than the click returns. */
export const soon = (read) => expect.poll(read, { timeout: 60_000, interval: 30 });
