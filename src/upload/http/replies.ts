import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { USER_AGENT } from '../../base/version.js';
import { thexUri } from '../../tiger/thex.js';
import { isGtkGnutella } from '../../wire/client-limits.js';
import { sha1Urn } from '../../wire/urn.js';
import type { SharedFile } from '../library/shared-file.js';
import { type ByteRange, parseRange } from './byte-range.js';

const entityTag = (file: SharedFile): string => `"${file.sha1}"`;
const lastModified = (file: SharedFile): string => new Date(file.modifiedMs).toUTCString();

/** The name in plain ASCII for old clients, and in full as RFC 8187 has it. */
function disposition(name: string): string {
  const escaped = encodeURIComponent(name).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return `attachment; filename="${name.replace(/[^ -~]|["\\%]/g, '_')}"; filename*=UTF-8''${escaped}`;
}

/** With `If-Range`, a client that holds part of another version gets the whole file. */
export function requestedRange({ headers }: IncomingMessage, file: SharedFile): ReturnType<typeof parseRange> {
  const version = headers['if-range'];
  const sameVersion = version === undefined || version === entityTag(file) || version === lastModified(file);
  return sameVersion ? parseRange(headers.range, file.size) : undefined;
}

export function urnHeader(file: SharedFile): OutgoingHttpHeaders {
  return { 'X-Gnutella-Content-URN': sha1Urn(file.sha1) };
}

/**
 * gtk-gnutella breaks off a download to fetch its tree. If it has waited in a PARQ queue, it then hangs up instead of
 * going on, and so loses the slot that it waited for.
 */
function mayHearOfTree({ headers }: IncomingMessage): boolean {
  return headers['x-queued'] === undefined || !isGtkGnutella(headers['user-agent']);
}

export function writeFileHead(response: ServerResponse, file: SharedFile, range: ByteRange | undefined): void {
  response.writeHead(range ? 206 : 200, {
    Server: USER_AGENT,
    // A browser must never run a shared page as if it came from this host.
    'Content-Type': 'application/octet-stream',
    'X-Content-Type-Options': 'nosniff',
    'Content-Disposition': disposition(file.name),
    'Content-Length': range ? range.end - range.start : file.size,
    ...(range && { 'Content-Range': `bytes ${range.start}-${range.end - 1}/${file.size}` }),
    'Accept-Ranges': 'bytes',
    ETag: entityTag(file),
    'Last-Modified': lastModified(file),
    ...urnHeader(file),
    ...(file.tigerRoot && mayHearOfTree(response.req) && { 'X-Thex-URI': thexUri(file.sha1, file.tigerRoot) }),
  });
}

/** Servents show the reason to their user. */
export function replyEmpty(
  response: ServerResponse,
  status: number,
  reason: string,
  headers?: OutgoingHttpHeaders,
): void {
  response.writeHead(status, reason, { Server: USER_AGENT, 'Content-Length': 0, ...headers }).end();
}
