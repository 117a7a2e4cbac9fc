import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { createServer } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { formatEndpoint } from '../../../src/wire/address.js';
import { payloadOf } from '../../../src/wire/message.js';
import { closeLater, counted, linkTo, listen, openTo, startNode } from '../../support/node.js';
import { requireProgram } from '../../support/programs.js';
import { CONNECT, headerBlock, OK, ScriptedPeer } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import { exchange } from '../support.js';

const LIMEWIRE_CIPHER = 'ADH-AES128-SHA:@SECLEVEL=0';

describe('TLS from a caller', () => {
  test.for(['direct', 'upgrade'] as const)('%s carries compressed messages both ways', async (tls) => {
    const node = await startNode();
    const [secure, plain] = [await linkTo(node, { tls, deflate: true }), await linkTo(node)];
    expect(node.core.peers.map(({ info }) => info.tls)).toEqual([true, false]);
    for (const { sent, received } of [await exchange(secure, plain), await exchange(plain, secure)]) {
      expect(payloadOf(received)).toEqual(payloadOf(sent));
    }
    await node.stop();
    expect((await secure.bye()).code).toBe(200);
  });

  test('is not forced on one that offered the upgrade and then does not take it', async () => {
    const node = await startNode();
    const peer = await linkTo(node, { headers: { Upgrade: 'TLS/1.0' } });
    expect(peer.headers).toMatchObject({ upgrade: 'TLS/1.0', connection: 'Upgrade' });
    await peer.sync();
    expect(node.core.peers[0]!.info.tls).toBe(false);
  });

  test('also serves HTTP', async () => {
    const client = await openTo(await startNode());
    await client.startTls();
    client.socket.write(headerBlock('GET /nothing HTTP/1.1'));
    await client.readBlock();
    expect(client.firstLine).toBe('HTTP/1.1 404 Not Found');
  });

  test('is refused by a node that has it off', async () => {
    const node = await startNode({ tls: false });
    await expect(linkTo(node, { tls: 'direct' })).rejects.toThrow();
    expect(counted(node.stats.refusals)).toEqual({ unknownProtocol: 1 });
  });

  test.for([
    ['is nonsense', '\x16\x03\x01\x00\x05hello'],
    ['stops half-way', '\x16\x03\x01\x02\x00\x01'],
    [
      'does not follow an upgrade',
      `${headerBlock(CONNECT, { Upgrade: 'TLS/1.0' })}${headerBlock(OK, { Connection: 'Upgrade' })}plain text`,
    ],
  ])('that %s is counted and leaves nothing pending', async ([, bytes]) => {
    const node = await startNode();
    const peer = await openTo(node);
    peer.socket.end(bytes!, 'latin1');
    await peer.untilClosed();
    await until(() => node.stats.refusals.tlsFailed === 1 && node.network.reception.pendingCount === 0);
  });

  test('may start with a hello in the form of SSL 2, as on Java 6', async () => {
    const peer = await openTo(await startNode());
    // Client hello, TLS 1.0, one cipher (anonymous DH with AES-128), no session, a challenge of 32 bytes.
    const hello = Buffer.concat([Buffer.from('010301000300000020000034', 'hex'), randomBytes(32)]);
    peer.socket.write(Buffer.concat([Buffer.of(0x80, hello.length), hello]));
    await peer.next('readable');
    const answer: Buffer | null = peer.socket.read();
    expect(answer?.toString('hex', 0, 6)).toMatch(/^160301....02$/);
  });
});

describe('openssl s_client', () => {
  async function talk(...flags: string[]) {
    const node = await startNode();
    const child = spawn('openssl', [
      's_client',
      '-brief',
      '-ign_eof',
      '-connect',
      formatEndpoint(node.address),
      ...flags,
    ]);
    onTestFinished(() => void child.kill());
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
    child.stdin.on('error', () => undefined).write(headerBlock(CONNECT) + headerBlock(OK));
    await until(
      () => (node.core.peers[0] && output.includes(OK) && output.includes('Ciphersuite')) || child.exitCode !== null,
    );
    return { output, node };
  }

  test.for([
    ['TLSv1.3', [], 'TLS_AES'],
    ['TLSv1.2', ['-tls1_2'], 'ECDHE-ECDSA'],
    ['TLSv1', ['-tls1', '-cipher', LIMEWIRE_CIPHER], 'ADH-AES128-SHA'],
  ] as const)('gets a link over %s', async ([version, flags, cipher], context) => {
    requireProgram(context, 'openssl');
    const { output, node } = await talk(...flags);
    expect(output).toContain(`Protocol version: ${version}\nCiphersuite: ${cipher}`);
    expect(node.core.peers[0]!.info.tls).toBe(true);
    // Java 7 and earlier take no larger group.
    if (version === 'TLSv1') expect(output).toContain('DH, 1024 bits');
  });

  test('cannot make the node work in an 8,192-bit group', async (context) => {
    requireProgram(context, 'openssl');
    const { node } = await talk('-tls1_3', '-groups', 'ffdhe8192');
    expect(node.core.peers).toHaveLength(0);
    await until(() => node.stats.refusals.tlsFailed === 1);
  });
});

describe('TLS when dialling', () => {
  test('is by upgrade the first time, and from the first byte once the host has said that it can', async () => {
    const [node, other] = [await startNode(), await startNode()];
    const firstBytes: number[] = [];
    const relay = await listen();
    for (let call = 0; call < 2; call++) {
      const linked = node.connect(relay.host);
      const [caller, called] = [await relay.next(), await openTo(other)];
      caller.socket
        .once('data', (chunk) => firstBytes.push(chunk[0]!))
        .pipe(called.socket)
        .pipe(caller.socket);
      const peer = await linked;
      expect(peer.info).toMatchObject({ tls: true, deflateIn: true, deflateOut: true });
      await until(() => peer.supports.size > 0 && other.core.peers[0]?.supports.size);
      node.drop(peer.id);
      await until(() => other.core.peers.length === 0);
    }
    expect(firstBytes).toEqual(['G'.charCodeAt(0), 0x16]);
    expect(counted(other.stats.closes)).toEqual({ bye: 2 });
  });

  /** A host that has told the node of its TLS, and hung up. */
  async function knownHost(node: Awaited<ReturnType<typeof startNode>>) {
    const host = await listen();
    const linked = node.connect(host.host);
    await (await host.next()).answer({ headers: { 'X-Features': 'tls/1.0' } });
    node.drop((await linked).id);
    return host;
  }

  test('goes back to plain when the host no longer can', async () => {
    const node = await startNode();
    const host = await knownHost(node);
    const failed = node.connect(host.host);
    (await host.next()).socket.end('\r\n');
    await expect(failed).rejects.toThrow('TLS');
    const linked = node.connect(host.host);
    await (await host.next()).answer();
    expect((await linked).info.tls).toBe(false);
  });

  test('reaches a host that speaks only anonymous DH on TLS 1.0, as LimeWire does', async () => {
    const node = await startNode();
    const host = await knownHost(node);
    host.close();
    const options = { ciphers: LIMEWIRE_CIPHER, minVersion: 'TLSv1', maxVersion: 'TLSv1', dhparam: 'auto' } as const;
    const server = closeLater(createServer(options, (socket) => void new ScriptedPeer(socket).answer()));
    await once(server.listen(host.address.port, '127.0.0.1'), 'listening');
    const peer = await node.connect({ host: '127.0.0.1', port: (server.address() as AddressInfo).port });
    expect(peer.info.tls).toBe(true);
  });
});
