// Every view has an address, in the URL's fragment, so that a browser sends none of it anywhere.

import { useLayoutEffect, useState } from 'preact/hooks';
import type { Subject } from '../../lib/console/shapes.js';
import { pushHref, replaceHref, watchMoves } from '../common/history.js';
import { takeToken } from './api.js';

export interface Address {
  readonly path: readonly string[];
  readonly query: URLSearchParams;
}

export type Query = Record<string, string | number | undefined>;

let onChange = (_address: Address): void => {};

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function parse(href: string): Address {
  const [path = '', ...query] = href.replace(/^#\/?/, '').split('?');
  return { path: path === '' ? [] : path.split('/').map(decode), query: new URLSearchParams(query.join('?')) };
}

export function hrefTo(path: readonly (string | number)[], query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== '');
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return `#/${path.map(encodeURIComponent).join('/')}${search && `?${search}`}`;
}

export function pathOf({ name, isFeed }: Subject, ...rest: (string | number)[]): (string | number)[] {
  return [isFeed ? 'feeds' : 'streams', name, ...rest];
}

export function lsnIn({ query }: Address, name: string): number | undefined {
  const text = query.get(name) ?? '';
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

/** Back returns to where the user was. */
export function visit(href: string): void {
  pushHref(href);
  onChange(parse(href));
}

/** For small steps, such as those of the arrow keys, which Back should not retrace. */
export function replace(href: string): void {
  replaceHref(href);
  onChange(parse(href));
}

/** For the root component alone. */
export function useAddress(): Address {
  const [address, setAddress] = useState(() => parse(location.hash));
  useLayoutEffect(() => {
    onChange = setAddress;
    return watchMoves(() => {
      // The URL of a new run was pasted into this tab.
      if (takeToken()) location.reload();
      else setAddress(parse(location.hash));
    });
  }, []);
  return address;
}
