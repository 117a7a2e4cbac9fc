import { setImmediate as nextTurn } from 'node:timers/promises';
import { constants, deflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { payloadOf } from '../../../src/wire/message.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { parseVendor } from '../../../src/wire/vendor.js';
import { counted, linkTo, listen, openTo, startNode } from '../../support/node.js';
import { CONNECT, headerBlock, newMuid, OK, type ScriptedPeer } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import { exchange } from '../support.js';

const ULTRAPEER = { 'X-Ultrapeer': 'True' };
const deflated = (bytes: Buffer) => deflateSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH });

async function dribble(peer: ScriptedPeer, bytes: Buffer | string) {
  for (const byte of Buffer.from(bytes)) {
    peer.socket.write(Buffer.of(byte));
    await nextTurn();
    await nextTurn();
  }
}

describe('an accepted handshake', () => {
  test('advertises OSQH in the headers and in both vendor messages', async () => {
    const node = await startNode();
    const peer = await linkTo(node, { localAddress: '127.0.0.9' });
    expect(peer.headers).toMatchObject({
      'x-ultrapeer': 'True',
      'x-features': 'OSQH/0.1, tls/1.0',
      'remote-ip': '127.0.0.9',
      'listen-ip': `127.0.0.1:${node.address.port}`,
      guid: node.core.guid.toString('hex'),
    });
    expect(payloadOf(await peer.take('featuresSupported')).includes('OSQH\x01\x00')).toBe(true);
    expect(parseVendor(await peer.take('messagesSupported'))).toMatchObject({
      kinds: expect.toSatisfy((kinds) => kinds.has('claim') && kinds.has('indication')),
    });
  });

  test('offers 1-bit QRP to leaves only, since gtk-gnutella as an ultrapeer would withhold its table', async () => {
    const node = await startNode();
    const offered = async (role: 'leaf' | 'ultrapeer') =>
      (await (await linkTo(node, { role })).take('featuresSupported')).includes('QRP1');
    expect([await offered('leaf'), await offered('ultrapeer')]).toEqual([true, false]);
  });

  test('offers extended probes to ultrapeers only, since a Shareaza leaf would then search in slow steps', async () => {
    const node = await startNode();
    const offered = async (role: 'leaf' | 'ultrapeer') => (await linkTo(node, { role })).headers['x-ext-probes'];
    expect([await offered('leaf'), await offered('ultrapeer')]).toEqual([undefined, '0.1']);
  });

  test('advertises a degree that gtk-gnutella accepts, however few links are wanted', async () => {
    const { headers } = await linkTo(await startNode({ wantUltrapeers: 2 }));
    expect(headers).toMatchObject({ 'x-degree': '16', 'x-max-ttl': '4' });
  });

  test('advertises nothing that is turned off', async () => {
    const node = await startNode({ osqh: false, tls: false, deflate: false });
    const { headers } = await linkTo(node, { deflate: true, tls: 'upgrade' });
    expect(headers['x-features']).toBeUndefined();
    for (const name of ['accept-encoding', 'content-encoding', 'upgrade']) expect(headers).not.toHaveProperty(name);
  });

  test.for([
    [
      'in lower case',
      'gnutella connect/0.6\r\nx-ultrapeer: true\r\nx-features: osqh/0.1\r\naccept-encoding: DEFLATE\r\n\r\n',
    ],
    [
      'folded',
      `${CONNECT}\r\nX-Ultrapeer:\r\n True\r\nX-Features: a/1,\r\n\tOSQH/0.1\r\nAccept-Encoding:deflate\r\n\r\n`,
    ],
    [
      'repeated',
      `${CONNECT}\r\nX-Features: OSQH/0.1\r\nX-Ultrapeer: True\r\nX-Features: a/1\r\nAccept-Encoding: br\r\nAccept-Encoding: deflate\r\n\r\n`,
    ],
    ['ended by bare line feeds', `${CONNECT}\nX-Ultrapeer: True\nX-Features: OSQH/0.1\nAccept-Encoding: deflate\n\n`],
  ])('may have its headers %s', async ([, request]) => {
    const node = await startNode();
    const peer = await openTo(node);
    peer.socket.write(`${request}gnutella/0.6 200 ok\r\n\r\n`);
    const { info } = await until(() => node.core.peers[0]);
    expect(info).toMatchObject({ role: 'ultrapeer', osqh: true, deflateOut: true, deflateIn: false });
  });

  test('may come a byte at a time, and so may a compressed message', async () => {
    const peer = await openTo(await startNode());
    const ping = encodePing({ muid: newMuid() });
    await dribble(peer, headerBlock(CONNECT, ULTRAPEER));
    await peer.readBlock();
    await dribble(peer, headerBlock(OK, { 'Content-Encoding': 'deflate' }));
    await dribble(peer, deflated(ping));
    expect(await peer.startMessages().take('pong', ping)).toBeDefined();
  });

  test('may be joined to the first message, and cut in two at any byte', async () => {
    const node = await startNode({ maxUltrapeers: 200 });
    const ping = encodePing({ muid: newMuid() });
    const whole = Buffer.concat([Buffer.from(headerBlock(CONNECT, ULTRAPEER) + headerBlock(OK)), ping]);
    const answers = Array.from({ length: whole.length }, async (_, cut) => {
      const peer = await openTo(node);
      peer.socket.write(whole.subarray(0, cut));
      for (let turn = 0; turn < 4; turn++) await nextTurn();
      peer.socket.write(whole.subarray(cut));
      await peer.readBlock();
      return peer.startMessages().take('pong', ping);
    });
    await Promise.all(answers);
    expect(node.core.ultrapeers.size).toBe(whole.length);
  });

  test('takes a servent that steps down in the last step as a leaf', async () => {
    const node = await startNode();
    (await openTo(node)).socket.write(headerBlock(CONNECT, ULTRAPEER) + headerBlock(OK, { 'X-Ultrapeer': 'false' }));
    expect((await until(() => node.core.peers[0])).isLeaf).toBe(true);
  });

  test.for([
    ['Gnutella 0.4', 'GNUTELLA CONNECT/0.4\n\n', 'badHandshake'],
    ['another protocol', 'SSH-2.0-OpenSSH_9.2\r\n', 'unknownProtocol'],
    ['a refusal in the last step', headerBlock(CONNECT) + headerBlock('GNUTELLA/0.6 503 Full'), 'refusedByPeer'],
    ['nonsense in the last step', headerBlock(CONNECT) + headerBlock('HELLO'), 'badHandshake'],
    [
      'Gnutella2',
      headerBlock(CONNECT) + headerBlock(OK, { 'Content-Type': 'application/x-gnutella2' }),
      'badHandshake',
    ],
    ['an unknown encoding', headerBlock(CONNECT) + headerBlock(OK, { 'Content-Encoding': 'br' }), 'badHandshake'],
  ])('ends on %s, and counts why', async ([, bytes, reason]) => {
    const node = await startNode();
    const peer = await openTo(node);
    peer.socket.write(bytes!);
    await peer.untilClosed();
    expect(counted(node.stats.refusals)).toEqual({ [reason!]: 1 });
    await until(() => node.network.reception.pendingCount === 0);
  });
});

describe('a dialled handshake', () => {
  const reply =
    'gnutella/0.6 200 Fine\r\nx-ultrapeer:\r\n TRUE\r\nX-FEATURES: a/1\r\nx-features: osqh/0.1\r\ncontent-encoding: deflate\r\n\r\n';

  test.for(['in one piece', 'a byte at a time'])('reads an untidy reply and its first message %s', async (how) => {
    const [node, host] = [await startNode(), await listen()];
    const linked = node.connect(host.host);
    const peer = await host.next();
    expect((await peer.readBlock())['x-features']).toContain('OSQH/0.1');
    expect(peer.firstLine).toBe(CONNECT);

    const ping = encodePing({ muid: newMuid() });
    const bytes = Buffer.concat([Buffer.from(reply), deflated(ping)]);
    if (how === 'in one piece') peer.socket.write(bytes);
    else await dribble(peer, bytes);
    expect((await linked).info).toMatchObject({ role: 'ultrapeer', direction: 'out', osqh: true, deflateOut: false });
    await peer.readBlock();
    await peer.startMessages().take('pong', ping);
  });

  test('reports a refusal as text that is safe to print', async () => {
    const [node, host] = [await startNode(), await listen()];
    const linked = node.connect(host.host);
    (await host.next()).socket.write(headerBlock('GNUTELLA/0.6 503 Full\x1b[2J'));
    await expect(linked).rejects.toThrow('503 Full\\x1b[2J');
    expect(counted(node.stats.refusals)).toEqual({ refusedByPeer: 1 });
  });

  test('reports a port where nobody listens', async () => {
    const [node, host] = [await startNode(), await listen()];
    host.close();
    await expect(node.connect(host.host)).rejects.toThrow('ECONNREFUSED');
  });
});

describe.for(['accepted', 'dialled'])('deflate on a link that was %s', (direction) => {
  test.for([
    [false, false, false],
    ['send', true, false],
    ['receive', false, true],
    [true, true, true],
  ] as const)('follows a peer that chooses %s', async ([deflate, deflateIn, deflateOut]) => {
    const [node, host] = [await startNode(), await listen()];
    const dial = async () => {
      const linked = node.connect(host.host);
      const called = await host.next();
      await Promise.all([called.answer({ deflate }), linked]);
      return called;
    };
    const peer = await (direction === 'accepted' ? linkTo(node, { deflate }) : dial());
    expect(node.core.peers[0]!.info).toMatchObject({ deflateIn, deflateOut });
    const plain = await linkTo(node);
    for (const { sent, received } of [await exchange(peer, plain), await exchange(plain, peer)]) {
      expect(payloadOf(received)).toEqual(payloadOf(sent));
    }
  });
});
