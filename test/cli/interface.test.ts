// Scripts and programs depend on the names in test/fixtures/interface/. After adding one, run this file with `-u`.
// A line that disappears from there breaks somebody.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { COMMANDS, nameOf } from '../../src/admin/console/command-table.js';
import { formatMetrics } from '../../src/admin/metrics.js';
import { busyConsole, dial, realNode, uploadingConsole } from '../admin/support.js';
import { recordedPath } from '../capture/recorded.js';
import { noise } from '../download/support/content.js';
import { torrentFile } from '../download/support/run.js';
import { startWeb } from '../download/support/servers.js';
import { runCli, spawnCli } from '../support/cli.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

const pinned = (name: string, lines: string[]) =>
  expect(`${[...new Set(lines)].sort().join('\n')}\n`).toMatchFileSnapshot(`../fixtures/interface/${name}.txt`);

/** The path of every field, such as `peers[].deflate.in`. */
function fieldsOf(value: unknown, path: string): string[] {
  if (Array.isArray(value)) return [`${path}[]`, ...value.flatMap((item) => fieldsOf(item, `${path}[]`))];
  if (typeof value !== 'object' || value === null || Object.keys(value).length === 0) return [path];
  return Object.entries(value).flatMap(([name, field]) => fieldsOf(field, `${path}.${name}`));
}

it('keeps its commands and flags', async () => {
  const commands = [...(await runCli(['--help'])).stdout.matchAll(/^ {2}osqh (\w+)/gm)].map(([, name]) => name!);
  const flags = commands.map(async (command) => {
    const { stdout } = await runCli([command, '--help']);
    return [...stdout.matchAll(/^ {2}(?:-\w, | {4})?(--[\w-]+)/gm)].map(([, flag]) => `${command} ${flag}`);
  });
  await pinned('flags', (await Promise.all(flags)).flat());
});

it('keeps its console commands', async () => {
  await pinned(
    'console-commands',
    COMMANDS.map(({ usage }) => usage),
  );
});

it("keeps the console's JSON fields", async () => {
  const { json, core, clock, port, mesh, buffered } = await busyConsole({ dht: true });
  const uploading = await uploadingConsole();
  core.discovery.hosts.add({ ip: '203.0.113.5', port: 1, verified: true, osqh: true });
  const withArguments = { peer: 'peer 1', query: `query ${buffered}`, sources: `sources ${'A'.repeat(32)}` };
  const fields = [
    ...fieldsOf(await json('peer 99'), 'failure'),
    ...fieldsOf(uploading.node.statistics().sharing, 'statistics().sharing'),
  ];
  core.problems.raise({ kind: 'example', subject: 'a', what: 'It is down.', remedy: 'Start it.' });
  for (const name of COMMANDS.filter(({ group }) => group === 'look').map(nameOf)) {
    const ask = ['shares', 'uploads', 'queue'].includes(name) ? uploading.json : json;
    fields.push(...fieldsOf(await ask(withArguments[name] ?? name), name));
  }
  for (const line of ['set osqh on', 'ban 192.0.2.1', 'unban 192.0.2.1', 'rescan', 'shutdown']) {
    fields.push(...fieldsOf(await uploading.json(line), line.split(' ')[0]!));
  }

  const [top, trace] = [await dial(port), await dial(port)];
  top.socket.write('top --json\n');
  trace.socket.write('trace --json\n');
  await until(() => core.hits.traceListeners.size === 1);
  const muid = mesh.query();
  mesh.hit(muid);
  clock.advance(500);
  mesh.claim(muid);
  await until(() => (clock.advance(1000), top.text().includes('perSecond')));
  for (const [name, client] of Object.entries({ top, trace })) {
    client.socket.end();
    for (const line of (await client.closed).match(/{.*}/g)!) fields.push(...fieldsOf(JSON.parse(line), name));
  }
  await pinned('console-fields', fields);
});

it("keeps the commands' JSON fields", async () => {
  const folder = scratchDir();
  writeFileSync(join(folder, 'blue moon.ogg'), 'la');
  const node = await realNode({ share: [folder] });
  await until(() => node.statistics().sharing!.files === 1);
  const tree = { 'file.bin': noise(1000) };
  const commands = [
    ['demo'],
    ['replay', recordedPath('ethernet.pcap')],
    ['get', torrentFile(tree, { 'url-list': (await startWeb(tree)).url }), '--out', scratchDir()],
    ['search', 'blue', 'moon', '--connect', `127.0.0.1:${node.port}`],
  ];
  const fields = commands.map(async (args) => {
    const { output, child } = spawnCli([...args, '--json']);
    await until(() => output.stdout.includes('\n') || child.stdout.readableEnded);
    expect(output.stdout, output.stderr).toContain('{');
    return fieldsOf(JSON.parse(output.stdout.split('\n')[0]!), args[0]!);
  });
  await pinned('command-fields', (await Promise.all(fields)).flat());
});

it('keeps its metrics and their labels', async () => {
  const text = formatMetrics((await realNode({ share: [scratchDir()], dht: true })).statistics());
  const samples = text.match(/^osqh_\S+/gm)!.map((sample) => sample.replace(/version=".*"/, 'version'));
  await pinned('metrics', [...text.match(/^# TYPE .*/gm)!, ...samples]);
});

it("keeps the library's exports", async () => {
  const declarations = readFileSync(join(import.meta.dirname, '../../dist/index.d.ts'), 'utf8');
  const types = [...declarations.matchAll(/^export (?:type|interface) (?:{ )?(\w+)/gm)].map(
    ([, name]) => `type ${name}`,
  );
  const node = await realNode();
  await pinned('library', [
    ...Object.keys(await import('../../src/index.js')),
    ...types,
    ...Object.keys(node).map((member) => `RunningNode.${member}`),
    ...Object.keys(node.statistics()).map((part) => `Statistics.${part}`),
  ]);
});
