import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  formatGiv,
  formatQueueCallback,
  formatQueueReply,
  formatQueueRequest,
  parseCallback,
  parseQueueReply,
  parseQueueRequest,
  parseRetryAfter,
} from '../../src/wire/queue-headers.js';

const ID = '00112233445566778899aabbccddeeff';
const NODE = { ip: '203.0.113.7', port: 6346 };
const received = (headers) =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));

describe('a request', () => {
  it.each([
    [undefined, 'passive'],
    ['0.1', 'active'],
    ['', 'active'],
    ['1.0', 'parq'],
    ['1.1', 'parq'],
    ['12.0', 'parq'],
  ])('with X-Queue %s is %s', (version, protocol) => {
    expect(parseQueueRequest({ 'x-queue': version }).protocol).toBe(protocol);
  });

  it('gives its ID, position and callback address in any order and case', () => {
    const headers = { 'x-queue': '1.0', 'x-queued': `id=${ID};POSITION = 7`, 'x-node': '203.0.113.7:6346' };
    expect(parseQueueRequest(headers)).toEqual({ protocol: 'parq', id: ID, position: 7, node: NODE });
  });

  it('reads position 0 as unknown, X-Listen-IP as X-Node, and no host name as an address', () => {
    const headers = { 'x-queue': '1.1', 'x-queued': `position=0; ID=${ID}`, 'x-listen-ip': '203.0.113.7:6346' };
    expect(parseQueueRequest(headers)).toEqual({ protocol: 'parq', id: ID, node: NODE });
    expect(parseQueueRequest({ 'x-queue': '1.0', 'x-node': 'example.org:80' }).node).toBeUndefined();
  });

  it('is written with only what the client knows', () => {
    expect(formatQueueRequest({})).toEqual({ 'X-Queue': '1.0' });
    expect(formatQueueRequest({ id: ID, position: 3, node: NODE })).toEqual({
      'X-Queue': '1.0',
      'X-Queued': `position=3; ID=${ID}`,
      'X-Node': '203.0.113.7:6346',
    });
  });
});

describe('a reply', () => {
  const parq = { protocol: 'parq', id: ID, position: 2, length: 9, eta: 70, retryAfter: 50, lifetime: 300 } as const;
  const active = { protocol: 'active', position: 2, length: 9, limit: 4, retryAfter: 45, lifetime: 120 } as const;

  it('is written as each protocol has it', () => {
    expect(formatQueueReply(parq)).toEqual({
      'X-Queue': '1.0',
      'X-Queued': `position=2; length=9; ETA=70; lifetime=300; ID=${ID}`,
      'Retry-After': '50',
    });
    expect(formatQueueReply(active)['X-Queue']).toBe('position=2,length=9,limit=4,pollMin=45,pollMax=120');
    expect(formatQueueReply({ ...parq, protocol: 'passive' })).toEqual({ 'Retry-After': '50' });
  });

  it("is PARQ in gtk-gnutella's order, without X-Queue, and with only an ID", () => {
    const headers = { 'x-queued': `ID=${ID}; position=2; lifetime=300; length=9; ETA=70`, 'retry-after': '50' };
    expect(parseQueueReply(headers)).toEqual(parq);
    expect(parseQueueReply({ 'x-queued': `ID=${ID}` })).toEqual({ protocol: 'parq', id: ID });
  });

  it('is active queuing when X-Queue holds no version, also over several headers', () => {
    const parts = ['POLLMAX=120, position=2', 'length=9', 'limit=4,pollmin=45'];
    expect(parseQueueReply({ 'x-queue': parts })).toEqual(active);
    expect(parseQueueReply({ 'x-queue': parts.join(', ') })).toEqual(active);
    expect(parseQueueReply({ 'x-queue': '' })).toEqual({ protocol: 'active' });
  });

  it('takes the longer of pollMin and Retry-After', () => {
    expect(parseQueueReply({ 'x-queue': 'pollMin=45', 'retry-after': '60' }).retryAfter).toBe(60);
    expect(parseQueueReply({ 'x-queue': 'pollMin=45', 'retry-after': '5' }).retryAfter).toBe(45);
  });

  it('drops bad values and keeps the rest', () => {
    const headers = { 'x-queued': 'position=-1; length=5; ETA=1e9; ID=a b', 'retry-after': 'soon' };
    expect(parseQueueReply(headers)).toEqual({ protocol: 'parq', length: 5 });
  });

  it('may give Retry-After as a date', () => {
    const headers = { 'retry-after': 'Mon, 03 Jun 2024 10:01:30 GMT' };
    expect(parseRetryAfter({ ...headers, date: 'Mon, 03 Jun 2024 10:00:00 GMT' }, 0)).toBe(90);
    expect(parseRetryAfter(headers, Date.UTC(2024, 5, 3, 10, 1))).toBe(30);
    expect(parseRetryAfter(headers, Date.UTC(2025, 0))).toBe(0);
    expect(parseRetryAfter(headers)).toBeUndefined();
  });
});

describe('a callback line', () => {
  const guid = Buffer.from(ID, 'hex');

  it('is written', () => {
    expect(formatQueueCallback(ID, NODE)).toBe(`QUEUE ${ID} 203.0.113.7:6346\r\n`);
    expect(formatGiv(12, guid)).toBe(`GIV 12:${ID}/file\n\n`);
  });

  it.each([
    [`QUEUE ${ID} 203.0.113.7:6346\r\n`, { kind: 'queue', id: ID, server: NODE }],
    [`QUEUE ${ID} [2001:db8::1]:80`, { kind: 'queue', id: ID, server: { ip: '2001:db8::1', port: 80 } }],
    [`QUEUE ${ID}`, { kind: 'queue', id: ID }],
    [`GIV 12:${ID.toUpperCase()}/a name.txt\n`, { kind: 'giv', fileIndex: 12, guid }],
    ['GIV 12:0011/file', undefined],
    ['QUEUE', undefined],
    ['GET / HTTP/1.1', undefined],
  ])('%j is read', (line, expected) => expect(parseCallback(line)).toEqual(expected));
});

it('makes only whole numbers and header-safe IDs of any text', () => {
  const pieces = ['ID=', 'position=', 'pollMin=', 'ETA=', '1.0', '7', ';', ',', '"', '\r\n', 'QUEUE ', 'GIV ', 'Mon'];
  const text = fc.array(fc.oneof(fc.constantFrom(...pieces), fc.string({ unit: 'binary' }))).map((all) => all.join(''));
  const optional = fc.option(text, { nil: undefined });
  const headers = fc.record({ 'x-queue': optional, 'x-queued': optional, 'x-node': optional, 'retry-after': optional });
  const property = fc.property(headers, text, (given, line) => {
    for (const parsed of [parseQueueRequest(given), parseQueueReply(given, 0), parseCallback(line) ?? {}]) {
      for (const value of Object.values(parsed)) {
        if (typeof value === 'number') expect(Number.isSafeInteger(value) && value >= 0).toBe(true);
        if (typeof value === 'string') expect(value).toMatch(/^[!-~]+$/);
      }
    }
    const reply = parseQueueReply(given, 0);
    expect(parseQueueReply(received(formatQueueReply(reply)))).toEqual(reply);
  });
  fc.assert(property, { seed: 6, numRuns: 1000 });
});
