import { errorMessage, UsageError, UserError } from '../../../base/errors.js';
import { formatBytes, formatDuration } from '../../../base/format.js';
import { printable } from '../../../base/printable.js';
import type { Volume } from '../../../base/volume.js';
import type { Peer, Role } from '../../../routing/peer.js';
import { DEFAULT_PORT, formatEndpoint, parseHostPort } from '../../../wire/address.js';
import type { ManagedNode } from '../../managed-node.js';
import { type Command, facts, listing, said, yesNo } from '../command.js';

const USER_AGENT_COLUMN = 40;

interface PeerSnapshot {
  id: number;
  address: string;
  listenAddress: string | null;
  role: Role;
  direction: 'in' | 'out' | null;
  userAgent: string | null;
  guid: string | null;
  osqh: boolean;
  tls: boolean;
  deflate: { in: boolean; out: boolean };
  uptimeMs: number;
  idleMs: number;
  received: Volume;
  sent: Volume;
  unsent: number;
  queuedBytes: number;
  qrpSlots: number | null;
  hopsFlow: number;
  vendorMessages: string[];
}

function snapshotOf(peer: Peer, now: number): PeerSnapshot {
  const { info, listenAddress } = peer;
  return {
    id: peer.id,
    address: formatEndpoint(info.remote),
    listenAddress: listenAddress ? formatEndpoint(listenAddress) : null,
    role: info.role,
    direction: info.direction ?? null,
    userAgent: info.userAgent ?? null,
    guid: info.guid?.toString('hex') ?? null,
    osqh: peer.osqh,
    tls: info.tls ?? false,
    deflate: { in: info.deflateIn ?? false, out: info.deflateOut ?? false },
    uptimeMs: Math.round(now - peer.connectedAt),
    idleMs: Math.round(now - peer.lastHeardAt),
    received: { ...peer.received },
    sent: { ...peer.sent },
    unsent: peer.unsent,
    queuedBytes: peer.link?.queuedBytes ?? 0,
    qrpSlots: peer.qrp?.slots ?? null,
    hopsFlow: peer.hopsFlow,
    vendorMessages: [...peer.supports],
  };
}

function featuresOf({ osqh, tls, deflate }: PeerSnapshot): string {
  return [osqh && 'osqh', tls && 'tls', (deflate.in || deflate.out) && 'deflate'].filter(Boolean).join(',') || '-';
}

function findPeer(node: ManagedNode, id: string): PeerSnapshot {
  if (!/^\d+$/.test(id)) throw new UsageError(`ID is a number from the first column of peers, not "${id}"`);
  const peer = node.core.peers.find((other) => other.id === Number(id));
  if (!peer) throw new UserError(`there is no peer ${id}`);
  return snapshotOf(peer, node.clock.now());
}

export const peers: Command = {
  usage: 'peers',
  help: 'The open links, ultrapeers first',
  group: 'look',
  run: ({ node }) =>
    listing(
      node.core.peers.map((peer) => snapshotOf(peer, node.clock.now())),
      {
        whenEmpty: 'No peers. Dial one with connect HOST:PORT, or start the node with --connect or --join.',
        columns: {
          ID: (peer) => String(peer.id),
          ADDRESS: (peer) => peer.address,
          ROLE: (peer) => peer.role,
          DIR: (peer) => peer.direction ?? '-',
          FEATURES: featuresOf,
          UP: (peer) => formatDuration(peer.uptimeMs),
          IN: (peer) => formatBytes(peer.received.bytes),
          OUT: (peer) => formatBytes(peer.sent.bytes),
          'USER AGENT': (peer) => peer.userAgent?.slice(0, USER_AGENT_COLUMN) ?? '-',
        },
      },
      'all',
    ),
};

export const peer: Command = {
  usage: 'peer ID',
  help: 'All that is known of one link',
  group: 'look',
  run({ node }, id) {
    const peer = findPeer(node, id);
    const volume = ({ messages, bytes }: Volume): string =>
      `${messages.toLocaleString('en-US')} messages, ${formatBytes(bytes)}`;
    const lines = facts([
      ['Peer', `${peer.id}, ${peer.role}, ${peer.direction === 'out' ? 'dialled by us' : 'incoming'}`],
      ['Address', peer.address],
      ['Listens on', peer.listenAddress ?? 'not known'],
      ['User agent', peer.userAgent ?? 'not known'],
      ['GUID', peer.guid ?? 'not known'],
      ['Features', featuresOf(peer)],
      ['Vendor messages', peer.vendorMessages.join(', ') || 'none'],
      ['Up', `${formatDuration(peer.uptimeMs)}, last heard ${formatDuration(peer.idleMs)} ago`],
      ['Received', volume(peer.received)],
      ['Sent', volume(peer.sent)],
      ['Send queue', `${formatBytes(peer.queuedBytes)} waiting, ${peer.unsent} messages dropped`],
      ['QRP table', peer.qrpSlots === null ? 'none' : `${peer.qrpSlots.toLocaleString('en-US')} slots`],
      ['Hops flow', peer.hopsFlow === 255 ? 'every query' : `queries with fewer than ${peer.hopsFlow} hops`],
    ]);
    return { json: peer, lines: () => lines };
  },
};

export const hosts: Command = {
  usage: 'hosts [COUNT]',
  help: 'The host cache, best first',
  group: 'look',
  run: ({ node }, count?) =>
    listing(
      node.hosts.map((host) => ({ address: formatEndpoint(host), verified: host.verified, osqh: host.osqh })),
      {
        whenEmpty: 'No hosts are known.',
        columns: {
          ADDRESS: (host) => host.address,
          VERIFIED: (host) => yesNo(host.verified),
          OSQH: (host) => yesNo(host.osqh),
        },
      },
      count,
    ),
};

export const bans: Command = {
  usage: 'bans',
  help: 'What ban has blocked',
  group: 'look',
  run: ({ node }) =>
    listing(node.core.policy.bans, { whenEmpty: 'No bans.', columns: { BANNED: (ban) => ban } }, 'all'),
};

export const connect: Command = {
  usage: 'connect HOST:PORT',
  help: 'Dial a peer, once',
  group: 'change',
  async run({ node }, text) {
    const host = parseHostPort(text, DEFAULT_PORT);
    if (!host) throw new UsageError(`"${text}" is not HOST:PORT`);
    const dialled = await node.connect(host).catch((error: unknown) => {
      throw new UserError(`cannot connect to ${text}: ${errorMessage(error)}`);
    });
    const peer = snapshotOf(dialled, node.clock.now());
    return said(peer, `Connected to ${peer.address} as peer ${peer.id}.`);
  },
};

export const drop: Command = {
  usage: 'drop ID',
  help: 'Close a link with a Bye; a peer named by --connect is dialled again',
  group: 'change',
  run({ node }, id) {
    const peer = findPeer(node, id);
    node.drop(peer.id);
    return said({ dropped: peer.id }, `Dropped peer ${peer.id} (${peer.address}).`);
  },
};

/** A change to the bans is confirmed once it is on the disk, or else with a warning. */
async function saidOnceStored(node: ManagedNode, json: object, text: string): Promise<ReturnType<typeof said>> {
  if (await node.bansAreStored()) return said(json, text);
  return said({ ...json, unsaved: true }, `${text} That is not stored yet, and a restart may undo it; see status.`);
}

export const ban: Command = {
  usage: 'ban RANGE',
  help: 'Block an IP, IP/PREFIX or FIRST-LAST until unban, and close its links',
  group: 'change',
  async run({ node }, range) {
    const linksClosed = node.ban(range.toLowerCase());
    return saidOnceStored(
      node,
      { banned: range.toLowerCase(), linksClosed },
      `Banned ${printable(range)}; links closed: ${linksClosed}.`,
    );
  },
};

export const unban: Command = {
  usage: 'unban RANGE',
  help: 'Lift a ban, named as it is in bans',
  group: 'change',
  async run({ node }, range) {
    if (!node.unban(range.toLowerCase())) throw new UserError(`there is no ban on ${range}; see bans`);
    return saidOnceStored(node, { unbanned: range.toLowerCase() }, `Lifted the ban on ${printable(range)}.`);
  },
};
