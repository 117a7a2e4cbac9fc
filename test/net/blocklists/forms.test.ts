import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readBlocklist } from '../../../src/net/blocklists/blocklist-file.js';
import { scratchDir } from '../../support/scratch.js';
import { fileOf, samplePath } from './support.js';

const read = (content: string | Buffer) => readBlocklist(fileOf(content));

async function blocked(content: string | Buffer, ips: string[]) {
  const { ranges } = await read(content);
  return ips.filter((ip) => ranges.has(ip));
}

/** Packed by Python, so that the reader meets another program's bytes. */
function zipOf(files: Record<string, string>, method = 'ZIP_DEFLATED') {
  const path = join(scratchDir(), 'list.zip');
  const script = `import json, sys, zipfile
with zipfile.ZipFile(sys.argv[1], 'w', zipfile.${method}) as z:
    for name, text in json.load(sys.stdin).items(): z.writestr(name, text)`;
  execFileSync('python3', ['-c', script, path], { input: JSON.stringify(files) });
  return readFileSync(path);
}

const p2b = (version: number, hex: string) => Buffer.from(`ffffffff5032420${version}${hex.replaceAll(' ', '')}`, 'hex');

test.for([
  ['semicolons.txt', 'LimeWire', [16, 17, 18]],
  ['limewire-hostiles.txt', 'LimeWire', [15, 16, 17, 18, 19, 31, 32, 64]],
  ['ipfilter.dat', 'eMule', [16, 17, 18, 19, 31]],
  ['list.p2p.zip', 'PeerGuardian', [16, 17, 18, 19, 31]],
  ['list.p2b', 'PeerGuardian binary', [16, 17, 18, 19, 31]],
  ['reversed-range.txt', 'plain', [16, 18, 19]],
] as const)('the sample %s is read as %s', async ([name, form, hosts]) => {
  const { ranges, findings } = await readBlocklist(samplePath(name));
  expect([15, 16, 17, 18, 19, 31, 32, 64].filter((host) => ranges.has(`198.51.100.${host}`))).toEqual(hosts);
  expect(findings.forms).toContain(form);
  const backwards = /line 2: "198.51.100.19-198.51.100.18" is a backwards range; read with its ends swapped/;
  expect(findings.warnings).toEqual(name.startsWith('reversed') ? [expect.stringMatching(backwards)] : []);
});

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
    '10.0.8.0 – 10.0.8.255',
    '10.0.8.*',
    '10.0.8.0/25; 10.0.8.128/255.255.255.128;',
    '10.0.8.0;a note;10.0.8.255 # and another',
    'BLACK_LISTED_IP_ADDRESSES=10.0.8.0;10.0.8.255',
    '; Spamhaus DROP List\n10.0.8.0/24 ; SBL123',
    '{"cidr":"10.0.8.0/24","sblid":"SBL123","rir":"arin"}\n{"type":"metadata","records":1}',
    '010.000.008.000 - 010.000.008.255 , 127 , A; B #1 // C\n10.0.9.0 - 10.0.9.9 , 128 , Let in',
    '010.000.008.000 , 010.000.008.255 , 000 , Commas only',
    '10.0.8.0-10.0.8.255,0',
    '010.000.008.000 - 010.000.008.255 ;0; A\n10.0.9.0 - 10.0.9.9 ;200; Let in',
    '010.000.008.000\t010.000.008.255\t0\tA\n10.0.9.0\t10.0.9.9\t200\tLet in',
    'sep=;\n"10.0.8.0";"10.0.8.255";"100";"A; ""B"" 10.0.9.0"\n;;;\n10.0.9.0;10.0.9.9;255;Let in',
    '10.0.8.0-10.0.8.255|0.0|A',
    '"# A list, saved",,\n10.0.8.0/24,,\n,,',
    '"10.0.8.0 - 10.0.8.255 , 000 , A"\n"10.0.9.0 - 10.0.9.9 , 200 , Let in"',
    '"Some Org, Inc.:10.0.8.0-10.0.8.255"',
    'Some Org; Inc.:10.0.8.0-10.0.8.127\nOther:10.0.8.128-10.0.8.255;',
    'Some Org\t10.0.8.0-10.0.8.255',
    '10.0.8.0/24 \tSBL123',
    'Our list;;;\n;;;\nFirst IPv4;Last IPv4;Level;Name\n10.0.8.0;10.0.8.255;0;A',
    'Network,Added,Reason\n10.0.8.0/25,2024-01-31,Spam\n10.0.8.128/25,31.01.2024 12:00,Spam',
    'BZhost:10.0.8.0-10.0.8.255',
    `${'Mustard'.padStart(263, '.')}:10.0.8.0-10.0.8.255`,
  ])('reads %j', async (text) => expect(await blocked(text, AROUND)).toEqual(INSIDE));

  test.for([
    ['P2B 1', p2b(1, 'e900 0a000800 0a00087f 00 0a000880 0a0008ff')],
    ['P2B 3', p2b(3, '00000002 6100 6200 00000002 00000001 0a000800 0a00087f 00000000 0a000880 0a0008ff')],
    ['gzipped P2B', gzipSync(p2b(2, 'c3a900 0a000800 0a0008ff'))],
  ] as const)('reads %s', async ([, content]) => expect(await blocked(content, AROUND)).toEqual(INSIDE));

  test.for(['ZIP_DEFLATED', 'ZIP_STORED'])('reads each list in a zip (%s), and names what it skips', async (method) => {
    const files = {
      'a/': '',
      'a/one.p2p': 'A:10.0.8.0-10.0.8.9',
      'README.txt': 'Hello',
      '__MACOSX/._a': '\0',
      two: '10.0.8.255',
    };
    const { ranges, findings } = await read(zipOf(files, method));
    expect(AROUND.filter((ip) => ranges.has(ip))).toEqual(INSIDE);
    expect(findings.warnings).toEqual([expect.stringContaining('(README.txt) is not read')]);
  });

  test('takes short wildcards', async () => {
    expect(await blocked('10.0.*\n12.*.*.*', ['10.0.255.255', '10.1.0.0', '12.9.9.9'])).toEqual([
      '10.0.255.255',
      '12.9.9.9',
    ]);
  });

  test('blocks only the ends of a large backwards range, which may be a slip', async () => {
    expect(await blocked('Org:110.0.8.0-10.0.8.255', ['10.0.8.255', '50.0.0.0', '110.0.8.0'])).toEqual([
      '10.0.8.255',
      '110.0.8.0',
    ]);
  });

  test('notices two entries on one line, and one in a comment', async () => {
    const { findings } = await read('A:10.0.7.0-10.0.7.9B:10.0.8.0-10.0.8.9\n;10.0.9.1;10.0.9.2\n# A note');
    expect(findings).toMatchObject({ commentedOut: 1, warnings: [expect.stringContaining('has two ranges')] });
  });

  test('guesses at no row that could be read in two ways', async () => {
    await expect(read('10.0.8.0\t10.0.8.255\tSome Org')).rejects.toThrow('or a - for a range');
    await expect(read('10.0.8.0,24')).rejects.toThrow('line 1');
    await expect(read('First\tLast\tLevel')).rejects.toThrow('a row of headings');
    await expect(read('evil.example,Spam\n10.0.8.1')).rejects.toThrow('line 1');
    await expect(read('10.0.8.1\nFirst,Last')).rejects.toThrow('line 2');
    for (const row of ['10.0.8.0;10.0.8.255;Org', '10.0.8.5;10.0.8.90;Org', '10.0.8.0;24', '10.0.8.0;255.255.255.0'])
      expect((await read(row)).findings.warnings).toEqual([expect.stringContaining('is read as single addresses')]);
    expect((await read('10.0.8.1;10.0.8.7\n10.0.8.0;10.0.8.7;10.0.8.9')).findings.warnings).toEqual([]);
  });

  test('loses no entry in silence', async () => {
    const { findings } = await read(`#1 Host:10.0.7.0-10.0.7.9\n${'10.0.8.1;10.0.8.256;10.0.8.3\n'.repeat(12)}`);
    expect(findings).toMatchObject({ entries: 24, commentedOut: 1, warningsLeftOut: 2 });
    expect(findings.warnings[0]).toContain('line 2: "10.0.8.256" is no entry');
  });

  test('reads IPv6', async () => {
    const ips = ['2001:db8::', '2001:db8:ffff::1', '2001:db9::', '::1', '::2'];
    expect(await blocked('2001:DB8::/32\n[::1]', ips)).toEqual(['2001:db8::', '2001:db8:ffff::1', '::1']);
    expect(await blocked('Some Org:2001:db8::-2001:db8::9', ips)).toEqual(['2001:db8::']);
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
  ] as const)('reads the same %s', async ([, content]) => expect(await blocked(content, AROUND)).toEqual(INSIDE));

  test.for([
    '10.0.8',
    '10.0.8.256',
    '10.0.8.0/33',
    '10.0.8.0/',
    '10.0.8.0/255.0.255.0',
    '10.*.8.1',
    '10.0.8.*.*',
    '10.0.8.1, 10.0.8.9',
    '10.0.8.0-::1',
    'name.invalid',
  ])('names the line of %j', (line) =>
    expect(read(`# note\r\n\r\n${line}\r\n`)).rejects.toThrow(`list.txt, line 3: "${line}" is not`),
  );

  test('counts lines rightly across the pieces that it is decoded in', async () => {
    await expect(read(`${'#é\r\n'.repeat(100_000)}bad`)).rejects.toThrow('line 100001: "bad"');
  });

  test.for<[string, () => string | Buffer]>([
    ['cannot unzip the blocklist', () => gzipSync(TEXT).subarray(0, 30)],
    ['cannot unzip the blocklist', () => zipOf({ a: TEXT }).subarray(0, 60)],
    ['a is damaged', () => zipOf({ a: '10.0.8.1' }, 'ZIP_STORED').fill('9', 38, 39)],
    ['(b.dat), line 1: "x" is not', () => zipOf({ a: TEXT, 'b.dat': 'x' })],
    ['an archive inside an archive', () => gzipSync(gzipSync(TEXT))],
    ['packed with 7z; unpack it with 7z x', () => Buffer.from('377abcaf271c0004', 'hex')],
    ['tar; unpack it with tar xf', () => gzipSync(execFileSync('tar', ['cf', '-', '-C', samplePath(''), 'list.p2b']))],
    ['P2B list that is cut short', () => p2b(2, '6100 0a000800 0a00')],
    ['P2B list that is cut short', () => p2b(3, 'ffffffff 6100')],
    ['P2B list of version 4', () => p2b(4, '')],
    ['a failed download', () => '<!DOCTYPE html>'],
    ['an AS number', () => '{"asn":64496,"rir":"arin"}'],
    ['not text', () => Buffer.of(1, 2, 3, 200)],
  ])('that cannot be read says: %s', ([message, content]) => expect(read(content())).rejects.toThrow(message));

  test('that is missing says so', async () => {
    await expect(readBlocklist(join(scratchDir(), 'none'))).rejects.toThrow(/cannot read the blocklist .*no such file/);
  });
});

test.for(['198.51.100', 'tracker.example.org', '198.51.100.300'])('warns of %s between semicolons', async (odd) => {
  const { findings } = await read(`192.0.2.1;${odd};192.0.2.2\n192.0.2.8/29 ; SBL123\n`);
  expect([findings.entries, findings.warnings]).toEqual([3, [expect.stringContaining(`"${odd}" is no entry`)]]);
});
