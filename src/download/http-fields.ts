import { unescape } from 'node:querystring';
import { sha1OfUrn } from '../wire/urn.js';
import type { Range } from './content.js';
import type { FileFacts } from './source.js';

/** Gives a header's value by its name in lower case. */
export type HeaderLookup = (name: string) => string | undefined;

export const formatRange = ({ start, end }: Range): string => `bytes=${start}-${end - 1}`;

export function wholeNumber(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

/** Also reads `bytes=0-99/200`, which Shareaza sends. A 416 has a total and no range. */
export function parseContentRange(text: string | undefined): { range?: Range; total?: number | undefined } {
  const match = /^bytes[ =]*(?:(\d{1,15}) ?- ?(\d{1,15})|\*) ?\/ ?(\d{1,15}|\*)$/i.exec(text ?? '');
  if (!match) return {};
  const total = wholeNumber(match[3]);
  if (match[1] === undefined) return { total };
  const range = { start: Number(match[1]), end: Number(match[2]) + 1 };
  return range.start < range.end && range.end <= (total ?? Infinity) ? { range, total } : {};
}

export function sha1Of(header: HeaderLookup): string | undefined {
  const urns = `${header('x-gnutella-content-urn') ?? ''},${header('x-content-urn') ?? ''}`;
  return urns.split(',').map(sha1OfUrn).find(Boolean);
}

function fileNameIn(disposition: string): string | undefined {
  const extended = /filename\*=utf-8'[^']*'([^; ]+)/i.exec(disposition)?.[1];
  const [, quoted, bare] = /filename=(?:"((?:[^"\\]|\\.)+)"|([^;"]+))/i.exec(disposition) ?? [];
  // Servents escape the plain form as they would a URL.
  const name = extended ?? quoted?.replace(/\\(.)/g, '$1') ?? bare?.trim();
  return name && unescape(name);
}

/** What a 200 or a 206 carries, and of which file. `range` is missing if the reply does not say. */
export function describeBody(status: number, header: HeaderLookup): { range?: Range; facts: Partial<FileFacts> } {
  // Some servents answer a range with 200, so `Content-Range` counts for more than the status.
  const { range, total } = parseContentRange(header('content-range'));
  const length = range || status !== 200 ? total : wholeNumber(header('content-length'));
  const facts = {
    ...(length !== undefined && { length }),
    sha1: sha1Of(header),
    version: header('last-modified') ?? header('etag'),
    name: fileNameIn(header('content-disposition') ?? ''),
  };
  if (range) return { range, facts };
  return length === undefined ? { facts } : { range: { start: 0, end: length }, facts };
}
