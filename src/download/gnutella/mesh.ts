// What a servent's headers say about other sources, and about its own share of the file.
import { parseEndpoint, type Endpoint } from '../../wire/address.js';
import type { HeaderBlock } from '../../wire/handshake.js';
import type { PushTarget } from '../../wire/magnet.js';
import { fromBase32 } from '../../wire/urn.js';
import type { Range } from '../content.js';
import { mayName } from '../nearness.js';

export const MAX_ALTERNATES = 32;
export const MAX_PROXIES = 8;
const GNUTELLA_PORT = 6346;

function endpointsIn(items: readonly string[], tellerIp: string): Endpoint[] {
  return items.flatMap((item) => parseEndpoint(item, GNUTELLA_PORT) ?? []).filter((other) => mayName(tellerIp, other));
}

function guidOf(text: string): string | undefined {
  if (/^[\da-f]{32}$/i.test(text)) return text.toLowerCase();
  return text.length === 26 ? fromBase32(text)?.toString('hex') : undefined;
}

/** `X-Alt` lists addresses. A firewalled source, there or in `X-Falt`, is `GUID;proxy;proxy`. */
export function alternatesIn(headers: HeaderBlock, tellerIp: string): (Endpoint | PushTarget)[] {
  const alternates = [...headers.list('X-Alt'), ...headers.list('X-Falt')].flatMap<Endpoint | PushTarget>((item) => {
    const [first = '', ...rest] = item.split(';');
    const guid = guidOf(first.trim());
    if (!guid) return endpointsIn([first], tellerIp);
    const proxies = endpointsIn(rest, tellerIp).slice(0, MAX_PROXIES);
    return proxies.length > 0 ? [{ guid, proxies }] : [];
  });
  return alternates.slice(0, MAX_ALTERNATES);
}

export function pushProxiesIn(headers: HeaderBlock, tellerIp: string): Endpoint[] {
  const items = [...headers.list('X-Push-Proxy'), ...headers.list('X-Push-Proxies')];
  return endpointsIn(items, tellerIp).slice(0, MAX_PROXIES);
}

/** `bytes 0-10,20-30`. Undefined if the header is absent. */
export function availableRangesIn(headers: HeaderBlock): Range[] | undefined {
  if (headers.get('X-Available-Ranges') === undefined) return undefined;
  return headers.list('X-Available-Ranges').flatMap((item) => {
    const [, first, last] = /^(?:bytes[ =]*)?(\d{1,15}) ?- ?(\d{1,15})$/i.exec(item) ?? [];
    return Number(first) <= Number(last) ? [{ start: Number(first), end: Number(last) + 1 }] : [];
  });
}
