import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { UsageError } from '../../src/base/errors.js';
import { loadSettings } from '../../src/settings/load.js';
import { formatQuantity, parseQuantity } from '../../src/settings/units.js';
import { scratchDir } from '../support/scratch.js';

function fileWith(content: string | Buffer) {
  const path = join(scratchDir(), 'osqh.toml');
  writeFileSync(path, content);
  return path;
}

const refusal = (flags: Record<string, unknown>, env = {}) =>
  loadSettings(flags, env).then(
    () => 'accepted',
    (error) => (error instanceof UsageError ? error.message : 'crashed'),
  );

it.each([
  [{}, {}, { dht: false, osqhFirstDelay: 5 }],
  [{ join: true, 'osqh-delay': '2s' }, {}, { dht: true, osqhFirstDelay: 2000 }],
  [
    { join: true, 'osqh-delay': '2s' },
    { OSQH_DHT: 'off', OSQH_OSQH_FIRST_DELAY: '20ms' },
    { dht: false, osqhFirstDelay: 20 },
  ],
  [{ dht: true, join: false }, {}, { dht: true }],
])('lets a setting follow another unless it is given itself: %j %j', async (flags, env, expected) => {
  expect((await loadSettings(flags, { XDG_STATE_HOME: '/state', ...env })).settings).toMatchObject(expected);
});

it.each(['500GB', '2TB', '1TiB', '1536MiB'])('writes the quota %s as it was given', (text) => {
  expect(formatQuantity(parseQuantity(text, 'size')!, 'size')).toBe(text);
});

it('reads a negative zero as zero', async () => {
  expect((await loadSettings({ 'osqh-delay': '-.0s' }, { XDG_STATE_HOME: '/state' })).settings.osqhDelay).toBe(0);
});

describe('sources', () => {
  it('lets variables override the file, and flags override both', async () => {
    const config = fileWith('port = 1\nmax-leaves = 1\nmax-ultrapeers = 1\nconnect = ["a:1"]\nbootstrap = "a:1"');
    const env = {
      OSQH_CONFIG: config,
      OSQH_PORT: '2',
      OSQH_MAX_LEAVES: '2',
      OSQH_CONNECT: 'b:2, c:2',
      OSQH_MAX_ULTRAPEERS: '',
    };
    const { settings, origins } = await loadSettings({ port: ['9', '3'] }, env);
    expect(settings).toMatchObject({
      port: 3,
      maxLeaves: 2,
      maxUltrapeers: 1,
      connect: ['b:2', 'c:2'],
      bootstrap: ['a:1'],
      osqhDelay: 500,
    });
    expect(origins).toMatchObject({ port: '--port', maxLeaves: 'OSQH_MAX_LEAVES', maxUltrapeers: config });
  });

  it("starts a file's paths from its folder, and knows ~ and no- keys", async () => {
    const config = fileWith('share = ["music", "~/films"]\nno-osqh = true\nLAN = "Yes"');
    const { settings } = await loadSettings({ config }, {});
    expect(settings).toMatchObject({
      share: [join(dirname(config), 'music'), join(homedir(), 'films')],
      osqh: false,
      lan: true,
    });
  });

  it('refuses a misspelt variable, and only notes an unrelated one', async () => {
    expect(await refusal({}, { OSQH_DELAY: '1s' })).toBe(
      'unknown variable OSQH_DELAY; the nearest valid one is OSQH_OSQH_DELAY',
    );
    expect((await loadSettings({}, { OSQH_SERVICE_PORT_GNUTELLA: '1' })).strayVariables).toEqual([
      'OSQH_SERVICE_PORT_GNUTELLA',
    ]);
  });
});

describe('a file as people save it', () => {
  const text = '# réglages\nport = 7000\nshare = ["/música"]\n';
  it.each([
    ['a byte-order mark', Buffer.from(`\uFEFF${text}`)],
    ['CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
    ['UTF-16 with CRLF', Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
    ['UTF-16 with no mark', Buffer.from(text, 'utf16le')],
  ])('reads the same with %s', async (_, bytes) => {
    expect((await loadSettings({ config: fileWith(bytes) }, {})).settings).toMatchObject({
      port: 7000,
      share: ['/música'],
    });
  });

  it('allows a code page in a comment, and does not guess at one in a path', async () => {
    expect(await refusal({ config: fileWith(Buffer.from('# réglages\nport = 1', 'latin1')) })).toBe('accepted');
    expect(await refusal({ config: fileWith(Buffer.from(text, 'latin1')) })).toContain(
      'share has letters in an unknown encoding',
    );
  });

  it.each([
    ['prot = 1', ': unknown key "prot"; the nearest valid one is port'],
    ['osqhDelay = 1', ': unknown key "osqhDelay"; the nearest valid one is osqh-delay'],
    ['[node]\nport = 1', ': unknown section "node"'],
    ['port = 70000', ': port: 70000 is not from 0 to 65535; the nearest valid value is 65535'],
    ['port = [1]', ': port: [ 1 ] is not a single value'],
    ['port = 1\nPort = 2', ': Port is set twice'],
    [
      'log-level = "warning"',
      ': log-level: "warning" is not one of trace, debug, info, warn, error, fatal, silent; the nearest is warn',
    ],
    ['osqh-delay = "2MiB"', ': osqh-delay: "2MiB" is not a duration'],
    ['lan = "maybe"', ': lan: "maybe" is neither true nor false'],
    ['host = "1.2.3"', ': host: "1.2.3" is not an IP address'],
    ['connect = ["a:1", "b:0"]', ': connect: "b:0" is not HOST:PORT'],
    ['public-address = "0.0.0.0"', ': public-address: "0.0.0.0" is not the IP'],
    ['bootstrap = ["ftp://a/"]', ': bootstrap: "ftp://a/" is neither'],
    ['\nosqh-delay = 2s', ':2: not valid TOML'],
  ])('refuses %j, naming the file', async (content, message) => {
    const config = fileWith(content);
    expect(await refusal({ config })).toContain(config + message);
  });

  it.each([
    ['osqh-delay = 2s', 'go in quotes'],
    ['data-dir = "C:\\Users\\me"', 'single quotes'],
    ['host = “::”', 'straight quotes'],
    ['port =\u00a01', 'no-break'],
    ['port: 1', 'KEY = VALUE'],
  ])('names the cure for %j', async (content, hint) => {
    expect(await refusal({ config: fileWith(content) })).toContain(hint);
  });
});

describe('units', () => {
  it.each([
    ['500', 'duration', 500],
    ['1.5s', 'duration', 1500],
    ['2 M', 'duration', 120_000],
    ['64MiB', 'size', 67_108_864],
    ['64k', 'size', 65_536],
    ['1MB', 'size', 1_000_000],
    ['1.5', 'duration', undefined],
    ['1,000', 'integer', undefined],
    ['5k', 'integer', undefined],
    ['', 'size', undefined],
  ] as const)('reads %j as a %s', (text, measure, value) => {
    expect(parseQuantity(text, measure)).toBe(value);
  });

  it('writes the largest unit that loses nothing', () => {
    expect([0, 1500, 2000].map((ms) => formatQuantity(ms, 'duration'))).toEqual(['0', '1500ms', '2s']);
    expect([65_000, 1536 * 1024].map((bytes) => formatQuantity(bytes, 'size'))).toEqual(['65000', '1536KiB']);
  });
});
