import type { PeerInfo } from '../../routing/peer.js';
import { DEFAULT_PORT, type Endpoint, formatEndpoint, ipToBytes } from '../../wire/address.js';
import { formatHeaderBlock, type HeaderFields } from '../../wire/handshake.js';
import { MAX_SEGMENT_BYTES, type Station, TcpFlags, tcpHeaders } from './ip-packets.js';

const OK = 'GNUTELLA/0.6 200 OK';
const NOTHING = Buffer.alloc(0);

export type PacketWriter = (isSent: boolean, headers: Buffer, payload: Buffer) => void;

/** The recording node, as one of its neighbours meets it. */
export interface RecordedNode {
  address: Endpoint;
  guid: Buffer;
  userAgent: string;
  osqh: boolean;
}

interface End extends Station {
  seq: number;
}

/**
 * One link as a plain TCP connection. The node does not keep a link's handshake, so the connection opens with one that
 * is made up from what the node knows. That is how a link that is already open can be recorded.
 */
export class RecordedLink {
  private readonly node: End;
  private readonly neighbour: End;

  /** `firstSeq` tells this connection from an earlier one between the same ports. */
  constructor(
    info: Readonly<PeerInfo>,
    node: RecordedNode,
    firstSeq: number,
    private readonly write: PacketWriter,
  ) {
    const { remote } = info;
    // Wireshark knows Gnutella only by this port. On one machine, the neighbour may have it already.
    const isTaken = remote.ip === node.address.ip && remote.port === DEFAULT_PORT;
    this.node = { ip: ipToBytes(node.address.ip), port: isTaken ? node.address.port : DEFAULT_PORT, seq: firstSeq };
    this.neighbour = { ip: ipToBytes(remote.ip), port: remote.port, seq: firstSeq };

    const nodeCalled = info.direction === 'out';
    const [ours, theirs] = [nodeHeaders(node, info), neighbourHeaders(info)];
    const say = (isSent: boolean, firstLine: string, fields: HeaderFields): void =>
      this.add(isSent, Buffer.from(formatHeaderBlock(firstLine, fields)));
    this.segment(nodeCalled, TcpFlags.syn, NOTHING);
    this.segment(!nodeCalled, TcpFlags.synAck, NOTHING);
    say(nodeCalled, 'GNUTELLA CONNECT/0.6', nodeCalled ? ours : theirs);
    say(!nodeCalled, OK, nodeCalled ? theirs : ours);
    say(nodeCalled, OK, {});
  }

  /** Each message starts a segment, which is where Wireshark looks for one. */
  add(isSent: boolean, message: Buffer): void {
    for (let at = 0; at < message.length; at += MAX_SEGMENT_BYTES) {
      this.segment(isSent, TcpFlags.data, message.subarray(at, at + MAX_SEGMENT_BYTES));
    }
  }

  close(): void {
    this.segment(true, TcpFlags.fin, NOTHING);
    this.segment(false, TcpFlags.fin, NOTHING);
  }

  private segment(isSent: boolean, flags: number, payload: Buffer): void {
    const [from, to] = isSent ? [this.node, this.neighbour] : [this.neighbour, this.node];
    const header = { seq: from.seq, ack: flags === TcpFlags.syn ? 0 : to.seq, flags };
    from.seq += flags === TcpFlags.data ? payload.length : 1;
    this.write(isSent, tcpHeaders(from, to, header, payload), payload);
  }
}

function nodeHeaders({ address, guid, userAgent, osqh }: RecordedNode, link: Readonly<PeerInfo>): HeaderFields {
  return {
    'User-Agent': userAgent,
    'X-Ultrapeer': 'True',
    'Listen-IP': formatEndpoint(address),
    GUID: guid.toString('hex'),
    'X-Features': osqh && 'OSQH/0.1',
    'X-Recorded-Link': [link.tls ? 'tls' : 'tcp', link.deflateIn && 'deflate-in', link.deflateOut && 'deflate-out']
      .filter(Boolean)
      .join(', '),
  };
}

/** Headers that `peerInfoOf` reads back as the same neighbour. */
function neighbourHeaders(info: Readonly<PeerInfo>): HeaderFields {
  return {
    'User-Agent': info.userAgent,
    'X-Ultrapeer': info.role === 'leaf' ? 'False' : 'True',
    'Listen-IP': info.listenPort !== undefined && formatEndpoint({ ip: info.remote.ip, port: info.listenPort }),
    'Remote-IP': info.seenAs,
    GUID: info.guid?.toString('hex'),
    'X-Features': [info.osqh && 'OSQH/0.1', info.takesTls && 'tls/1.0', info.ipv6 && 'IP/6.0']
      .filter(Boolean)
      .join(', '),
    'Vendor-Message': info.vendorMessages && '0.2',
    'X-Ultrapeer-Query-Routing': info.lastHopQrp && '0.1',
    'X-Ext-Probes': info.extendsProbes && '0.1',
    'X-Degree': info.degree?.toString(),
    'X-Max-TTL': info.maxTtl?.toString(),
  };
}
