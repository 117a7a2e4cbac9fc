import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readBlocklists } from '../../../src/net/files/blocklist-file.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { counted, linkTo, listen, openUdp, startNode } from '../../support/node.js';
import { scratchDir } from '../../support/scratch.js';
import { newMuid } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import { forward, hitFor, oobQuery } from '../support.js';

function fileOf(content: string | Buffer) {
  const path = join(scratchDir(), 'list.txt');
  writeFileSync(path, content);
  return path;
}

const blocked = (content: string | Buffer, ips: string[]) => {
  const ranges = readBlocklists([fileOf(content)]);
  return ips.filter((ip) => ranges.has(ip));
};

describe('a blocklist', () => {
  const AROUND = ['10.0.7.255', '10.0.8.0', '10.0.8.255', '10.0.9.0'];
  const INSIDE = AROUND.slice(1, 3);

  test.for([
    '10.0.8.0/24',
    '10.0.8.77/24 # host bits are set',
    '10.0.8.0/255.255.255.0',
    '10.0.8.0 - 10.0.8.255',
    '010.000.008.000-010.000.008.255',
    '::ffff:10.0.8.0/120',
    'Some Org, Inc.:10.0.8.0-10.0.8.255',
    'http://name.invalid/#1; a-b:10.0.8.0-10.0.8.255',
    '10.0.0.1:10.0.8.0-10.0.8.255',
    '10.0.8.0/24 # see also:10.0.9.0-10.0.9.9',
    '# Old Org:10.0.9.0-10.0.9.9\n10.0.8.0/24',
  ])('reads %j', (text) => expect(blocked(text, AROUND)).toEqual(INSIDE));

  test('reads IPv6', () => {
    const ips = ['2001:db8::', '2001:db8:ffff::1', '2001:db9::', '::1', '::2'];
    expect(blocked('2001:DB8::/32\n[::1]', ips)).toEqual(['2001:db8::', '2001:db8:ffff::1', '::1']);
  });

  const TEXT = '# Café\n\n  10.0.8.0/25\t\nSociété:10.0.8.128-10.0.8.255\n';
  test.for([
    ['with a byte-order mark', `\uFEFF${TEXT}`],
    ['with CRLF', TEXT.replaceAll('\n', '\r\n')],
    ['with CR', TEXT.replaceAll('\n', '\r')],
    ['in UTF-16', Buffer.from(`\uFEFF${TEXT}`, 'utf16le')],
    ['in big-endian UTF-16 with no mark', Buffer.from(TEXT, 'utf16le').swap16()],
    ['in Latin-1', Buffer.from(TEXT, 'latin1')],
    ['twice over', `\uFEFF${TEXT}\uFEFF${TEXT}`],
    ['gzipped', gzipSync(TEXT)],
  ] as const)('reads the same %s', ([, content]) => expect(blocked(content, AROUND)).toEqual(INSIDE));

  test.for([
    '10.0.8',
    '10.0.8.256',
    '10.0.8.0/33',
    '10.0.8.0/',
    '10.0.8.0/255.0.255.0',
    '10.0.8.9-10.0.8.1',
    '10.0.8.0-::1',
    'name.invalid',
  ])('names the line of %j', (line) =>
    expect(() => blocked(`# note\r\n\r\n${line}\r\n`, [])).toThrow(`list.txt, line 3: "${line}" is not`),
  );

  test('that names nobody gets a warning', async () => {
    const file = fileOf('');
    const node = await startNode({ blocklist: [fileOf('127.0.6.1'), file] });
    expect(node.logged.at('warn')).toMatchObject([{ message: 'a blocklist names no address', file }]);
  });

  test('that is missing or cut short says so', () => {
    expect(() => readBlocklists([join(scratchDir(), 'none')])).toThrow(/cannot read the blocklist .*no such file/);
    expect(() => blocked(gzipSync(TEXT).subarray(0, 30), [])).toThrow('cannot unzip the blocklist');
  });
});

test('--blocklist applies to links in both directions, to datagrams and to OOB addresses', async () => {
  const node = await startNode({ blocklist: [fileOf('127.0.6.0/24'), fileOf('Org:127.0.7.1-127.0.7.9')] });
  await expect(linkTo(node, { localAddress: '127.0.6.1' })).rejects.toThrow();
  const host = await listen('127.0.7.9');
  await expect(node.connect(host.host)).rejects.toThrow('blocked');
  expect(counted(node.stats.refusals)).toEqual({ blocked: 2 });

  const udp = await openUdp('127.0.7.1');
  udp.send(encodePing({ muid: newMuid() }), node.address);
  await until(() => node.stats.drops.blocked === 1);

  const [upstream, responder] = [await linkTo(node, { localAddress: '127.0.7.10' }), await linkTo(node)];
  await forward(hitFor(await forward(oobQuery(udp.address), upstream, responder)), responder, upstream);
  expect(counted(node.stats.hits.tcpReasons)).toEqual({ blockedAddress: 1 });
  expect([host.callers, udp.received]).toEqual([[], []]);
});
