// What an operator types or hands over. A refusal must be a `UserError`, which is shown as one line.
import assert from 'node:assert/strict';
import { resolveCommand, splitLine } from '../../../src/admin/console/command-table.js';
import { complete } from '../../../src/admin/console/completion.js';
import { TelnetReader } from '../../../src/admin/console/telnet.js';
import { UserError } from '../../../src/base/errors.js';
import { rangesIn } from '../../../src/net/blocklists/blocklist-file.js';
import { AddressRanges } from '../../../src/routing/hosts/address-ranges.js';
import type { SettingName, Settings } from '../../../src/settings/declarations.js';
import { declarationOf } from '../../../src/settings/names.js';
import { assignSetting, formatSetting } from '../../../src/settings/values.js';
import { bytes, hex } from '../../wire/support/bytes.js';
import { assertCount, attempt, piecesOf, target } from '../target.js';

function typeIn(pieces: Buffer[]) {
  const reader = new TelnetReader();
  const results = pieces.map((piece) => reader.push(piece));
  const reply = Buffer.concat(results.map((result) => result.reply));
  return { reply, inputs: [...results.flatMap(({ inputs }) => inputs), ...reader.finish()] };
}

const SESSIONS = [
  'status --json\r\n',
  'set osqh-delay 1s\nhelp peer',
  bytes(hex('fffd03 fffb18 fffa1800 41 fff0'), 'peerx\x7f 1\x1b[A\r\0'),
  bytes('\xc3\xa9\b\x15top\r\n', hex('fff4 fffd06 04')),
];

const consoleInput = target('console', SESSIONS, (input) => {
  const typed = typeIn([input]);
  assert.deepEqual(typeIn(piecesOf(input)), typed);
  assertCount(typed.reply.length, 'the reply', input.length);
  const commands = typed.inputs.flatMap((each) => {
    if (each.kind !== 'line') return [];
    assert(each.text.length <= 1024 && ![...'\0\r\n\x1b\x7f'].some((control) => each.text.includes(control)));
    complete(each.text);
    return attempt(() => resolveCommand(splitLine(each.text).words), UserError) ?? [];
  });
  return commands.length > 0;
});

const VALUES = Object.entries({
  osqh: 'off',
  port: '6346',
  osqhDelay: '1.5s',
  osqhTotalBuffer: '64 MiB',
  logLevel: 'warn',
  host: '[::1]',
  publicAddress: '192.0.2.1:6346',
  connect: 'example.org:6346',
  bootstrap: 'http://example.org/gwc',
  dataDir: '~/state',
});

/** A byte picks the setting, and the rest is its value. */
const settings = target(
  'settings',
  VALUES.map(([, value], index) => bytes(index, value)),
  (input) => {
    const name = VALUES[(input[0] ?? 0) % VALUES.length][0] as SettingName;
    const stored = {} as Settings;
    const assign = (text: string) => (assignSetting(stored, name, text, { label: name }), stored[name]);
    const value = attempt(() => assign(input.toString('utf8', 1)), UserError);
    assert.equal(name in stored, value !== undefined, 'a refused value was stored');
    if (value === undefined) return false;
    const declaration = declarationOf(name);
    if ('max' in declaration) assertCount((value as number) - declaration.min, name, declaration.max - declaration.min);
    if (declaration.kind !== 'path') assert.deepEqual(assign(formatSetting(name, value)), value);
    return true;
  },
);

const BLOCKLISTS = [
  '# bad\n192.0.2.0/24\r\n010.000.000.001 ; one',
  'Some name: x:192.0.2.1-192.0.2.9',
  '10.0.0.0/255.0.0.0\n2001:db8::/32',
  '192.0.2.*;10.0.0.1\n010.000.000.001 - 010.000.000.009 , 000 , x\n{"cidr":"192.0.2.0/24"}',
  Buffer.from('ffffffff503242030000000178000000000100000000c0000201c0000209', 'hex'),
  Buffer.from('\uFEFF::1-::9 // few\n', 'utf16le'),
];

const blocklist = target('blocklist', BLOCKLISTS, (input) => {
  const ranges = attempt(() => [...rangesIn(input, 'list')], UserError);
  if (!ranges) return false;
  for (const { first, last } of ranges) assert(first >= 0n && first <= last && last < 1n << 128n);
  const covers = ranges.some(({ first, last }) => first <= 0xffff_c000_0205n && 0xffff_c000_0205n <= last);
  assert.equal(new AddressRanges(ranges).has('192.0.2.5'), covers);
  return true;
});

export const OPERATOR_TARGETS = [consoleInput, settings, blocklist];
