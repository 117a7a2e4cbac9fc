import assert from 'node:assert/strict';
import { validateHeaderValue } from 'node:http';
import { alternatesIn, availableRangesIn, pushProxiesIn } from '../../../src/download/gnutella/mesh.js';
import { describeBody } from '../../../src/download/http/fields.js';
import { safeName } from '../../../src/download/names.js';
import { parseWebCache } from '../../../src/net/dialling/web-cache.js';
import { parseRange } from '../../../src/upload/http/byte-range.js';
import { parseTarget } from '../../../src/upload/http/target.js';
import { formatEndpoint, parseEndpoint } from '../../../src/wire/address.js';
import { HeaderBlock } from '../../../src/wire/handshake.js';
import { formatMagnet, formatPushUrl, parseMagnet, parsePushUrl } from '../../../src/wire/magnet.js';
import * as queue from '../../../src/wire/queue-headers.js';
import { SHA1 } from '../../wire/support/bytes.js';
import { assertCount, target } from '../target.js';

const GUID = '91b33102f7eb77ce96d57f97f05a9b5e';

/** The lines are the values of X-Queue, X-Queued, Retry-After and X-Node, then a callback. */
const QUEUE_SAMPLES = [
  `1.0\nposition=2; length=5; ETA=90; lifetime=120; ID=${GUID}\n45\n192.0.2.1:6346\nQUEUE ${GUID} 192.0.2.1:6346`,
  `position=2,length=5,limit=4,pollMin=45,pollMax=120\n\nSat, 01 Jun 2024 12:00:03 GMT\n\nGIV 7:${GUID}/file`,
];

const queueHeaders = target('queue-headers', QUEUE_SAMPLES, (input) => {
  const [version, queued, retryAfter, node, line = ''] = input.toString('latin1').split('\n');
  const headers = { 'x-queue': version, 'x-queued': queued || undefined, 'retry-after': retryAfter, 'x-node': node };
  const { protocol, id, ...numbers } = queue.parseQueueReply(headers, Date.UTC(2024, 5, 1, 12));
  for (const [name, value] of Object.entries(numbers)) assertCount(value, name);
  const echoed = {
    ...queue.formatQueueReply({ protocol, id, ...numbers }),
    ...queue.formatQueueRequest(queue.parseQueueRequest(headers)),
  };
  for (const [name, value] of Object.entries(echoed)) validateHeaderValue(name, value);
  const callback = queue.parseCallback(line);
  if (callback?.kind === 'giv') assert.equal(callback.guid.length, 16);
  if (callback?.kind === 'queue') validateHeaderValue('ID', callback.id);
  return numbers.position !== undefined;
});

const MAGNETS = [
  `magnet:?xt=urn:sha1:${SHA1}&dn=caf%C3%A9+1.txt&xl=1000&xs=push://${GUID}:192.0.2.1:1:[2001:db8::1]:2/a`,
  `MAGNET:?xt.1=urn:bitprint:${SHA1}.${'A'.repeat(39)}&amp;as=http%3A%2F%2F192.0.2.1%2Fa`,
];

const magnet = target('magnet', MAGNETS, (input) => {
  const link = parseMagnet(input.toString());
  for (const push of link?.exactSources.flatMap((source) => parsePushUrl(source) ?? []) ?? []) {
    assert.deepEqual(parsePushUrl(formatPushUrl(push, push.path)), push);
  }
  if (!link?.sha1) return false;
  const { sha1, name = 'a', size = 0 } = link;
  const again = parseMagnet(formatMagnet({ sha1, name, size, sources: [] }))!;
  assert.deepEqual([again.sha1, again.name, again.size], [sha1, name, size]);
  return true;
});

const SIZE = 1000;

/** A URL, then the value of Range. */
const REQUESTS = [
  `/uri-res/N2R?urn:sha1:${SHA1}\nbytes=0-99`,
  '/get/7/a+%C3%A9/\nbytes 2000-,-5',
  '/files//a/b\nbytes=9-',
];

const httpRequest = target('http-request', REQUESTS, (input) => {
  const [url, header] = input.toString('latin1').split('\n');
  const range = parseRange(header, SIZE);
  if (typeof range === 'object') {
    assertCount(range.end, 'the end', SIZE);
    assertCount(range.start, 'the start', range.end - 1);
  }
  return parseTarget(url) !== undefined;
});

const REPLIES = [
  `\nContent-Range: bytes 0-99/200\nContent-Disposition: inline; filename="a\\"b.txt"\nX-Content-URN: urn:sha1:${SHA1}`,
  `\nContent-Length: 5\nX-Alt: 192.0.2.2, 192.0.2.3:1\nX-Falt: ${GUID};192.0.2.4:1\nX-Available-Ranges: bytes 0-9,20-29`,
  "\nContent-Length: 5\nContent-Disposition: a; filename*=utf-8''%C3%A9%2F..\nX-Push-Proxy: 192.0.2.5:1, [2001:db8::1]:2",
];

const httpReply = target('http-reply', REPLIES, (input) => {
  const headers = new HeaderBlock(input.toString());
  const { range, facts } = describeBody(200, headers);
  for (const { start, end } of [...(availableRangesIn(headers) ?? []), ...(range ? [range] : [])]) {
    assertCount(end, 'an end');
    assertCount(start, 'a start', end);
  }
  for (const host of [...alternatesIn(headers, '192.0.2.1'), ...pushProxiesIn(headers, '192.0.2.1')]) {
    if ('port' in host) assertCount(host.port, 'a port', 65_535);
  }
  assert.doesNotMatch(safeName(facts.name ?? ''), /[/\\\p{Cc}]|^\.{0,2}$/u);
  return range !== undefined;
});

const HOST_LISTS = ['192.0.2.1:6346\r\n[2001:db8::1]:2', 'I|pong\nH|192.0.2.1:6346|60', '[::ffff:192.0.2.1%lo]:1'];

const hostList = target('host-list', HOST_LISTS, (input) => {
  const hosts = parseWebCache(input);
  for (const host of hosts) assert.deepEqual(parseEndpoint(formatEndpoint(host)), host);
  return hosts.length > 0;
});

export const HTTP_TARGETS = [queueHeaders, magnet, httpRequest, httpReply, hostList];
