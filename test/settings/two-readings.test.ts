import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { loadSettings, settingsFromOptions } from '../../src/settings/load.js';
import { parseEndpoint, parseHostPort } from '../../src/wire/address.js';
import { runCli, startCliNode } from '../support/cli.js';
import { scratchDir } from '../support/scratch.js';

const ENV = { HOME: '/home/ada', STATE: '/state', EMPTY: '' };
const samplePath = (name: string) => fileURLToPath(new URL(`../fixtures/settings/${name}.toml`, import.meta.url));
const sample = (name: string) => loadSettings({ config: samplePath(name) }, ENV);
const saying = (...parts: string[]) => parts.map((part) => expect.stringContaining(part));

function fileWith(content: string) {
  const path = join(scratchDir(), 'osqh.toml');
  writeFileSync(path, content);
  return path;
}

/** The value of the one setting in `line`, and the warnings. */
async function read(line: string) {
  const { settings, origins, warnings } = await loadSettings({ config: fileWith(line) }, ENV);
  return { value: settings[Object.keys(origins)[0]], warnings };
}

describe('the samples', () => {
  it('floats keep their values, and say so', async () => {
    expect(await sample('floats')).toMatchObject({
      settings: { maxLeaves: 1, uploadQueue: 5, osqhDelay: 2 },
      warnings: saying(
        'max-leaves: 1.000 is read as 1;',
        '5.000 is read as 5;',
        '2.0 is read as 2 ms; for seconds, write "2s"',
      ),
    });
  });

  it('a small b is still bytes, and says so', async () => {
    expect(await sample('bits')).toMatchObject({
      settings: { bandwidth: 10_000_000, uploadRate: 512_000 },
      warnings: saying('"10Mb" is read as 10000000 bytes; for bits, write 10Mbit', 'for bits, write 512Kbit'),
    });
  });

  it('a Windows path in double quotes gets the hint', async () => {
    expect((await sample('windows-path')).warnings).toEqual(saying("'single quotes'"));
  });

  it('$HOME is expanded', async () => {
    expect(await sample('home-variable')).toMatchObject({ settings: { dataDir: '/home/ada/osqh' }, warnings: [] });
  });

  it('zeros in an address are padding', async () => {
    expect(await sample('zero-padded')).toMatchObject({
      settings: { connect: ['203.0.113.10:7000'] },
      warnings: saying('is read as the address 203.0.113.10'),
    });
  });

  it('a section is refused as one', () => expect(sample('section')).rejects.toThrow('the file has no sections'));
});

it.each([
  ['max-routes = 1e3', 1000, '1e3 is read as 1000'],
  ['"Bandwidth" = 500.000 # a cap', 500, '500.000 is read as 500 bytes'],
  ['bandwidth = "1.500kB"', 1500, 'not 1500kB'],
  ['bandwidth = "2 mb"', 2_000_000, 'for bits, write 2mbit'],
  ['bandwidth = "1Mib"', 1_048_576, 'for bits, write 1Mibit'],
  ['bandwidth = "8Mb/s"', 1_000_000, 'for bytes, write 8MB/s'],
  ['upload-rate = 100', 100, 'is read as 100 bytes; add a unit'],
  ['osqh-delay = 2', 2, 'is read as 2 ms; add a unit'],
  ['port = "0700"', 700, 'decimal'],
  ['host = "127.000.000.010"', '127.0.0.10', 'in decimal'],
  ['public-address = "203.000.113.099:80"', '203.0.113.99:80', 'in decimal'],
  ['public-address = "2001:db8::1:6346"', '2001:db8::1:6346', 'not as [2001:db8::1]:6346'],
  ['connect = "192.0.2:7000"', ['192.0.0.2:7000'], 'is read as the address 192.0.0.2'],
  ['connect = "0x7f000001:7000"', ['127.0.0.1:7000'], 'is read as the address 127.0.0.1'],
  ['bootstrap = "http://203.0.113.010/a"', ['http://203.0.113.10/a'], 'in decimal'],
  ['data-dir = "/$UNSET/a"', '/$UNSET/a', 'UNSET is not set'],
  ['data-dir = "/${EMPTY}/a"', '/${EMPTY}/a', 'EMPTY is not set'],
  ['data-dir = "/$constructor"', '/$constructor', 'constructor is not set'],
  ['data-dir = "/a "', '/a ', 'the space'],
  ['share = "/a, /b"', ['/a, /b'], 'no list'],
  ['blocklist = "/lists/*.p2p"', ['/lists/*.p2p'], 'no pattern'],
  ['data-dir = "~ada/a"', expect.stringMatching(/\/~ada\/a$/), 'only a ~ by itself'],
  ["data-dir = 'D:\\osqh'", expect.stringMatching(/\/D:\\osqh$/), 'drive letters'],
  ['data-dir = 1.10', expect.stringMatching(/\/1\.1$/), '1.10 is read as "1.1"'],
])('%s says how it was read', async (line, value, warning) => {
  expect(await read(line)).toEqual({ value, warnings: saying(warning) });
});

it.each([
  ['max-leaves = 1_000', 1000],
  ['osqh-delay = 0', 0],
  ['osqh-delay = "0.250s"', 250],
  ['osqh-delay = "2ms"', 2],
  ['bandwidth = "10Mbit"', 1_250_000],
  ['bandwidth = "10 Mbit/s"', 1_250_000],
  ['bandwidth = "512kbps"', 64_000],
  ['bandwidth = "8Kibit"', 1024],
  ['bandwidth = "10MBps"', 10_000_000],
  ['bandwidth = "1MiB/s"', 1_048_576],
  ['host = "2001:db8::1"', '2001:db8::1'],
  ['connect = ["1.example:1", "[::1]:1"]', ['1.example:1', '[::1]:1']],
  ['share = ["${STATE}/a", "%STATE%/b", "/100% pure, $5"]', ['/state/a', '/state/b', '/100% pure, $5']],
])('%s leaves no doubt', async (line, value) => expect(await read(line)).toEqual({ value, warnings: [] }));

it.each([
  ['[[peer]]\nport = 1', 'the file has no sections'],
  ['osqh.delay = 1', 'write osqh-delay at the top level'],
  ['share = [{ path = "a" }]', 'the file has no sections'],
  ['max-leaves = 1,000', 'nothing between its thousands'],
  ['port = 06346', 'no zero in front'],
])('%j is refused with the cure', (line, cure) => expect(read(line)).rejects.toThrow(cure));

it('keeps to a folder that release 0.1.0 made with $HOME in its name', async () => {
  const config = fileWith('data-dir = "$HOME/osqh"');
  const dataDir = join(dirname(config), '$HOME', 'osqh');
  mkdirSync(dataDir, { recursive: true });
  expect(await loadSettings({ config }, ENV)).toMatchObject({
    settings: { dataDir },
    warnings: saying('since that exists'),
  });
});

it('warns of flags, variables and options alike, but not of a number from a program', async () => {
  const folder = join(scratchDir(), 'a,b');
  mkdirSync(folder);
  const { warnings } = await loadSettings({ bandwidth: '1Mb' }, { OSQH_SHARE: folder, OSQH_UDP_RATE: '9kb' });
  expect(warnings).toEqual(saying('--bandwidth: "1Mb"', 'OSQH_UDP_RATE: "9kb"', 'split at each comma'));
  const heard: string[] = [];
  settingsFromOptions({ osqhDelay: 2, bandwidth: '1Mb' }, (warning) => heard.push(warning));
  expect(heard).toEqual(saying('bandwidth: "1Mb"'));
});

it("forgives padding in a user's address, and not in one from the network", () => {
  expect([parseHostPort('203.0.113.010:1')?.host, parseEndpoint('203.0.113.010:1')]).toEqual([
    '203.0.113.10',
    undefined,
  ]);
});

it('shows the warnings in osqh config, in the log and in the console', async () => {
  const printed = await runCli(['config', '--config', samplePath('bits')]);
  expect(printed).toMatchObject({ code: 0, stderr: expect.stringMatching(/warning: .*"10Mb" is read as/) });
  const node = await startCliNode(['--config', samplePath('floats')]);
  expect(node.logs().flatMap(({ level, detail }) => (level === 'warn' ? detail : []))).toEqual(
    saying('1.000', '5.000', '2.0'),
  );
  const { stdout } = await runCli(['console', '--data-dir', node.dataDir, 'set', 'osqh-delay', '3']);
  expect(stdout).toContain('is read as 3 ms');
});
