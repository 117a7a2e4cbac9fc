import type { HeaderBlock } from '../../wire/handshake.js';
import { parseQueueReply, type QueueReply } from '../../wire/queue-headers.js';
import { sha1OfUrn } from '../../wire/urn.js';
import type { Range } from '../content.js';
import type { FileFacts } from '../file-facts.js';
import { fileNameIn } from './disposition.js';
import { digestOf, encodingOf, mediaTypeOf } from './representation.js';

export const formatRange = ({ start, end }: Range): string => `bytes=${start}-${end === Infinity ? '' : end - 1}`;

function wholeNumber(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

/** The header may be sent twice. */
export const lengthOf = (headers: HeaderBlock): number | undefined => wholeNumber(headers.list('Content-Length')[0]);

/** Also reads `bytes=0-99/200`, which Shareaza sends. A 416 has a total and no range. */
export function parseContentRange(text: string | undefined): { range?: Range; total?: number | undefined } {
  const match = /^bytes[ =]*(?:(\d{1,15}) ?- ?(\d{1,15})|\*) ?\/ ?(\d{1,15}|\*)$/i.exec(text ?? '');
  if (!match) return {};
  const total = wholeNumber(match[3]);
  if (match[1] === undefined) return { total };
  const range = { start: Number(match[1]), end: Number(match[2]) + 1 };
  return range.start < range.end && range.end <= (total ?? Infinity) ? { range, total } : {};
}

export function queueFieldsOf(headers: HeaderBlock, wallNowMs?: number): QueueReply {
  const names = ['x-queue', 'x-queued', 'retry-after', 'date'];
  return parseQueueReply(Object.fromEntries(names.map((name) => [name, headers.get(name)])), wallNowMs);
}

export function sha1Of(headers: HeaderBlock): string | undefined {
  const urns = `${headers.get('X-Gnutella-Content-URN') ?? ''},${headers.get('X-Content-URN') ?? ''}`;
  return urns.split(',').map(sha1OfUrn).find(Boolean);
}

/** What a 200 or a 206 carries, and of which file. `range` is missing if the reply does not say. */
export function describeBody(status: number, headers: HeaderBlock): { range?: Range; facts: Partial<FileFacts> } {
  // Some servents answer a range with 200, so `Content-Range` counts for more than the status.
  const { range, total } = parseContentRange(headers.get('Content-Range'));
  // A proxy that packs a reply into chunks may leave in the length that it had before.
  const isRepacked = encodingOf(headers) !== undefined && headers.lists('Transfer-Encoding', 'chunked');
  const length = range || status !== 200 ? total : isRepacked ? undefined : lengthOf(headers);
  const facts = {
    ...(length !== undefined && { length }),
    sha1: sha1Of(headers),
    modified: headers.get('Last-Modified') || undefined,
    etag: headers.get('ETag') || undefined,
    digest: digestOf(headers, !range || range.end - range.start === total),
    encoding: encodingOf(headers),
    type: mediaTypeOf(headers),
    name: fileNameIn(headers.get('Content-Disposition') ?? ''),
  };
  if (range) return { range, facts };
  return length === undefined ? { facts } : { range: { start: 0, end: length }, facts };
}
