// The headers of PARQ and active queuing, for both ends, and the two lines with which a server opens a connection.
import { type Endpoint, formatEndpoint, parseEndpoint } from './address.js';

/** Names in lower case, as `node:http` gives them. */
export type ReceivedHeaders = Readonly<Record<string, string | readonly string[] | undefined>>;

export type QueueProtocol = 'parq' | 'active' | 'passive';

/** What a client says about queuing. Only PARQ has more than the protocol. */
export interface QueueRequest {
  protocol: QueueProtocol;
  id?: string;
  /** The last position that the client was told. */
  position?: number;
  /** Where the client takes QUEUE callbacks. */
  node?: Endpoint;
}

/** What a server says about queuing. Every field may be missing, and times are in seconds. */
export interface QueueReply {
  /** `passive`: the reply has no queue header, though it may have `Retry-After`. */
  protocol: QueueProtocol;
  id?: string;
  position?: number;
  length?: number;
  /** The number of upload slots. */
  limit?: number;
  eta?: number;
  /** Do not ask again before this: `Retry-After`, or `pollMin`. */
  retryAfter?: number;
  /** Ask again before this: `lifetime`, or `pollMax`. */
  lifetime?: number;
}

/** The first line on a connection that a server opened to its client. */
export type Callback =
  { kind: 'queue'; id: string; server?: Endpoint } | { kind: 'giv'; fileIndex: number; guid: Buffer };

const PARQ_VERSION = '1.0';
// An ID is opaque, but it goes back out in a header.
const QUEUE_ID = /^[\w.:+/=-]{1,128}$/;

function joined(headers: ReceivedHeaders, name: string): string | undefined {
  const value = headers[name];
  return typeof value === 'object' ? value.join(',') : value;
}

/** PARQ separates with `;` and active queuing with `,`, which is also what joins repeated headers. The first wins. */
function fieldsOf(text = ''): Map<string, string> {
  const fields = new Map<string, string>();
  for (const part of text.split(/[;,]/)) {
    const equals = part.indexOf('=');
    const name = part.slice(0, Math.max(0, equals)).trim().toLowerCase();
    const value = part.slice(equals + 1).trim();
    if (name && !fields.has(name)) fields.set(name, /^".*"$/.test(value) ? value.slice(1, -1) : value);
  }
  return fields;
}

function wholeNumber(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,10}$/.test(text) ? Number(text) : undefined;
}

function idOf(text: string | undefined): string | undefined {
  return text !== undefined && QUEUE_ID.test(text) ? text : undefined;
}

function namesParq(queueHeader: string | undefined): boolean {
  return Number(/^\s*(\d+)\.\d/.exec(queueHeader ?? '')?.[1]) >= 1;
}

function formatFields(fields: Record<string, string | number | undefined>, separator: string): string {
  return Object.entries(fields)
    .flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`))
    .join(separator);
}

export function parseQueueRequest(headers: ReceivedHeaders): QueueRequest {
  const version = joined(headers, 'x-queue');
  if (version === undefined) return { protocol: 'passive' };
  if (!namesParq(version)) return { protocol: 'active' };
  const fields = fieldsOf(joined(headers, 'x-queued'));
  // X-Listen-IP is the name in PARQ's first edition.
  const node = joined(headers, 'x-node') ?? joined(headers, 'x-node-ipv6') ?? joined(headers, 'x-listen-ip');
  return {
    protocol: 'parq',
    id: idOf(fields.get('id')),
    // gtk-gnutella keeps the ID over its own restart, but not the position, and then sends 0.
    position: wholeNumber(fields.get('position')) || undefined,
    node: parseEndpoint(node?.split(',')[0] ?? ''),
  };
}

/** The headers of a PARQ client, which a server that knows only active queuing also accepts. */
export function formatQueueRequest({ id, position, node }: Omit<QueueRequest, 'protocol'>): Record<string, string> {
  return {
    'X-Queue': PARQ_VERSION,
    ...(id !== undefined && { 'X-Queued': formatFields({ position, ID: id }, '; ') }),
    ...(node && { 'X-Node': formatEndpoint(node) }),
  };
}

/** Seconds to wait. A date counts from the reply's own `Date`, or else from `wallNowMs`. */
export function parseRetryAfter(headers: ReceivedHeaders, wallNowMs?: number): number | undefined {
  const text = joined(headers, 'retry-after')?.trim() ?? '';
  if (!/^[a-z]{3}/i.test(text)) return wholeNumber(text.split(',')[0]!.trim());
  const sentAt = Date.parse(joined(headers, 'date') ?? '') || wallNowMs;
  const waitMs = Date.parse(text) - (sentAt ?? NaN);
  return Number.isNaN(waitMs) ? undefined : Math.max(0, Math.ceil(waitMs / 1000));
}

/** Read this from replies of any status: gtk-gnutella gives out the ID on a 200 or 206 too. */
export function parseQueueReply(headers: ReceivedHeaders, wallNowMs?: number): QueueReply {
  const queue = joined(headers, 'x-queue');
  const queued = joined(headers, 'x-queued');
  const retryAfter = parseRetryAfter(headers, wallNowMs);
  // gtk-gnutella sends X-Queued without X-Queue.
  const isParq = queued !== undefined || namesParq(queue);
  if (!isParq && queue === undefined) return { protocol: 'passive', retryAfter };
  const fields = fieldsOf(isParq ? queued : queue);
  const number = (name: string): number | undefined => wholeNumber(fields.get(name));
  const place = { position: number('position'), length: number('length') };
  if (isParq) {
    const id = idOf(fields.get('id'));
    return { protocol: 'parq', id, ...place, eta: number('eta'), retryAfter, lifetime: number('lifetime') };
  }
  const pollMin = number('pollmin');
  return {
    protocol: 'active',
    ...place,
    limit: number('limit'),
    retryAfter: pollMin === undefined ? retryAfter : Math.max(pollMin, retryAfter ?? 0),
    lifetime: number('pollmax'),
  };
}

export function formatQueueReply(reply: QueueReply): Record<string, string> {
  const { id, position, length, limit, eta, retryAfter, lifetime } = reply;
  const headers: Record<string, string> = {};
  if (reply.protocol === 'parq') {
    headers['X-Queue'] = PARQ_VERSION;
    headers['X-Queued'] = formatFields({ position, length, ETA: eta, lifetime, ID: id }, '; ');
  } else if (reply.protocol === 'active') {
    headers['X-Queue'] = formatFields({ position, length, limit, pollMin: retryAfter, pollMax: lifetime }, ',');
  }
  if (retryAfter !== undefined) headers['Retry-After'] = String(retryAfter);
  return headers;
}

export function formatQueueCallback(id: string, server: Endpoint): string {
  return `QUEUE ${id} ${formatEndpoint(server)}\r\n`;
}

/** Clients ignore the name, so it is always `file`, as from gtk-gnutella and LimeWire. */
export function formatGiv(fileIndex: number, guid: Buffer): string {
  return `GIV ${fileIndex}:${guid.toString('hex')}/file\n\n`;
}

/** Takes the first line, with or without its line end. A GIV line is followed by an empty one, a QUEUE line is not. */
export function parseCallback(line: string): Callback | undefined {
  const giv = /^GIV +(\d{1,10}):([\da-f]{32})\//i.exec(line);
  if (giv) return { kind: 'giv', fileIndex: Number(giv[1]), guid: Buffer.from(giv[2]!, 'hex') };
  const [verb, idText, address] = line.trim().split(/\s+/, 3);
  const id = verb === 'QUEUE' ? idOf(idText) : undefined;
  // PARQ's first edition has no address.
  return id === undefined ? undefined : { kind: 'queue', id, server: parseEndpoint(address ?? '') };
}
