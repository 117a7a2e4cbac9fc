import { X509Certificate } from 'node:crypto';
import { copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TLSSocket } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { formatEndpoint } from '../../src/wire/address.js';
import { linkTo, listen, openUdp, startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

const NAMES = ['bans', 'certificate', 'guid', 'hosts'];

/** The samples are frozen: a new format gets a new sample beside them. The key in them protects nothing. */
const samplePath = (name: string) => new URL(`../fixtures/stored/${name}-v1.json`, import.meta.url);
const sample = (name: string) => JSON.parse(readFileSync(samplePath(name), 'utf8'));

function folderOfSamples() {
  const dataDir = scratchDir();
  for (const name of NAMES) copyFileSync(samplePath(name), join(dataDir, `${name}.json`));
  return dataDir;
}

async function identityOf(node: Parameters<typeof linkTo>[0]) {
  const { headers, socket } = await linkTo(node, { tls: 'direct', role: 'leaf' });
  return { guid: headers.guid, certificate: (socket as TLSSocket).getPeerCertificate().fingerprint256 };
}

test('format 1 of the GUID, the certificate and the host cache opens', async () => {
  const node = await startNode({ dataDir: folderOfSamples() });
  expect(await identityOf(node)).toEqual({
    guid: sample('guid').guid,
    certificate: new X509Certificate(sample('certificate').cert).fingerprint256,
  });
  expect(node.hosts).toEqual(sample('hosts').hosts);
  expect(node.logged.at('warn')).toEqual([]);
});

test('format 1 of the bans opens, and ban and unban survive a restart', async () => {
  const dataDir = folderOfSamples();
  const first = await startNode({ dataDir });
  expect(first.core.policy.bans).toEqual(sample('bans').bans);
  first.unban('127.0.6.0/24');
  first.ban('127.0.8.*');
  expect(() => first.ban('127.0.9.9-127.0.9.1')).toThrow('is a backwards range');
  await first.stop();

  const second = await startNode({ dataDir });
  await linkTo(second, { localAddress: '127.0.6.1' });
  for (const localAddress of ['127.0.7.9', '127.0.8.1'])
    await expect(linkTo(second, { localAddress })).rejects.toThrow();
  expect(second.stats.refusals.blocked).toBe(2);
});

test('a first start makes the folder and an identity, for its owner only, and the next start has the same', async () => {
  const dataDir = join(scratchDir(), 'new', 'folder');
  const first = await startNode({ dataDir });
  const identity = await identityOf(first);
  await first.stop();
  expect(await identityOf(await startNode({ dataDir }))).toEqual(identity);
  for (const name of ['', 'guid.json', 'certificate.json']) expect(statSync(join(dataDir, name)).mode & 0o077).toBe(0);

  const other = await identityOf(await startNode({ dataDir: scratchDir() }));
  expect(other.guid).not.toBe(identity.guid);
  expect(other.certificate).not.toBe(identity.certificate);
});

test('the host cache survives a restart, in order, and --join dials from it', async () => {
  const [dataDir, host] = [scratchDir(), await listen()];
  const first = await startNode({ dataDir });
  const heard = { ip: '127.0.0.30', port: host.address.port };
  const headers = {
    'Listen-IP': formatEndpoint(host.address),
    'X-Features': 'OSQH/0.1',
    'X-Try-Ultrapeers': formatEndpoint(heard),
  };
  await linkTo(first, { headers });
  await first.stop();

  const second = await startNode({ dataDir, join: true, bootstrap: [formatEndpoint((await openUdp()).address)] });
  expect(second.hosts).toEqual([
    { ...host.address, verified: true, osqh: true },
    { ...heard, verified: false, osqh: false },
  ]);
  await (await host.next()).answer();
  await until(() => second.core.ultrapeers.size === 1);
});

describe('a damaged file', () => {
  const changed = (name: string, fields: object) => JSON.stringify({ ...sample(name), ...fields });

  test.for([
    ['bans', 'with a name for an address', changed('bans', { bans: ['name.invalid'] })],
    ['guid', 'empty', ''],
    ['guid', 'without a version', changed('guid', { version: undefined })],
    ['guid', 'too short', changed('guid', { guid: 'abcd' })],
    ['certificate', 'cut short', changed('certificate', {}).slice(0, 200)],
    ['certificate', 'with a broken key', changed('certificate', { key: sample('certificate').key.slice(0, 80) })],
    ['hosts', 'full of zeros', '\0'.repeat(4096)],
    ['hosts', 'with a name for an address', changed('hosts', { hosts: [{ ip: 'name.invalid', port: 1 }] })],
    ['hosts', 'with a port out of range', changed('hosts', { hosts: [{ ip: '127.0.0.1', port: 65_536 }] })],
  ])('%s.json that is %s is set aside with a warning', async ([name, , content]) => {
    const dataDir = folderOfSamples();
    const file = join(dataDir, `${name}.json`);
    writeFileSync(file, content!);
    const node = await startNode({ dataDir });
    await identityOf(node);
    const warnings = node.logged.at('warn');
    expect(warnings).toMatchObject([{ message: 'set a damaged state file aside', file }]);
    expect(readFileSync(warnings[0]!.keptAs as string, 'utf8')).toBe(content);
    await node.stop();
    expect((await startNode({ dataDir })).logged.at('warn')).toEqual([]);
  });

  test.for(NAMES)('is not what a newer version of %s.json is taken for', async (name) => {
    const dataDir = folderOfSamples();
    writeFileSync(join(dataDir, `${name}.json`), changed(name, { version: 2 }));
    await expect(startNode({ dataDir })).rejects.toThrow(`${name}.json was written by a newer osqh`);
    expect(readdirSync(dataDir)).toEqual(NAMES.map((each) => `${each}.json`));
  });
});
