import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { MAX_SESSIONS } from '../../src/admin/console/server.js';
import { MAX_LINE_BYTES } from '../../src/admin/console/telnet.js';
import { formatBytes } from '../../src/base/format.js';
import { LINES_AT_ONCE, LINES_PER_SECOND } from '../../src/base/log-limit.js';
import { MAX_RECORD_BYTES } from '../../src/capture/file/format.js';
import { MAX_GNUTELLA_CONNECTIONS, MAX_OTHER_CONNECTIONS } from '../../src/capture/packets/connections.js';
import { GROUP_LIMITS, MAX_CONTACTS } from '../../src/dht/contact-table.js';
import { HINT_RATE, MAX_HINTS, MAX_SEARCHES } from '../../src/dht/dht-node.js';
import { K, MAX_LOOKUP_MS, MAX_LOOKUP_REQUESTS, MAX_VALUES_FROM_NODE } from '../../src/dht/lookup.js';
import { MAX_PUBLISHED } from '../../src/dht/publisher.js';
import { MAX_FIREWALLED_SOURCES, MAX_SOURCES as MAX_DHT_SOURCES } from '../../src/dht/source-search.js';
import { LINK_HINT_RATE } from '../../src/routing/dht/dht-gossip.js';
import { MAX_HEARD, MAX_REPORTED } from '../../src/download/gnutella/hearsay.js';
import { TREE_WAIT_MS } from '../../src/download/gnutella/tree-request.js';
import { MAX_TREES } from '../../src/download/repair/trees.js';
import { MAX_THEX_BYTES } from '../../src/tiger/thex.js';
import { MAX_TRAILER_BYTES } from '../../src/download/http/body.js';
import { MAX_PROXY_REPLY_BYTES } from '../../src/download/proxy/tunnel.js';
import { MAX_NESTING, MAX_VALUES } from '../../src/download/torrent/bencode-guard.js';
import { MAX_FILES, MAX_PIECES, MAX_TORRENT_BYTES } from '../../src/download/torrent/metainfo.js';
import { MAX_ADDRESSES_PER_NAME } from '../../src/net/dialling/resolve.js';
import { MAX_STORED_CALLS } from '../../src/net/files/call-store.js';
import { MAX_DEVICES } from '../../src/net/port-mapping/ssdp.js';
import { MAX_UPNP_ANSWER_BYTES } from '../../src/net/port-mapping/upnp-service.js';
import { SPARE_DESCRIPTORS } from '../../src/net/sockets/descriptors.js';
import { HANDSHAKE_TIMEOUT_MS } from '../../src/net/handshake/handshake.js';
import { HTTP_HEADER_TIMEOUT_MS, MAX_HTTP_HEADER_BYTES } from '../../src/net/http/http-service.js';
import { BYTES_PER_TURN, READ_RATE } from '../../src/net/link/link-reader.js';
import { STALL_MS, WRITE_PROFILES } from '../../src/net/link/link-writer.js';
import { PENDING_LIMITS } from '../../src/net/handshake/reception.js';
import { ROUTE_LIFETIME_MS } from '../../src/routing/core.js';
import { DATAGRAM_RATE } from '../../src/routing/dispatcher.js';
import { MAX_HEARD_HOSTS, MAX_VERIFIED_HOSTS } from '../../src/routing/hosts/host-cache.js';
import { CLOSE_WHEN_SILENT_MS } from '../../src/routing/links/keep-alive.js';
import {
  HEAD_PING_RATE,
  HEAD_ROUTE_LIFETIME_MS,
  MAX_HEAD_PAYLOAD,
  MAX_HEAD_ROUTES,
} from '../../src/routing/hits/head-pings.js';
import { REDIRECT_PAUSE_MS, REDIRECT_RATE } from '../../src/routing/links/connect-backs.js';
import { LINK_RATES } from '../../src/routing/peer.js';
import {
  hitLimitsOf,
  MAX_GTK_GNUTELLA_HIT,
  MAX_PUSH_PAYLOAD,
  MAX_QUERY_LIFE,
  MAX_QUERY_PAYLOAD,
} from '../../src/wire/client-limits.js';
import { MAX_ROUTES_WITH_TWINS, MAX_SEARCHES_COMPARED, MAX_TWINS } from '../../src/routing/queries/proxy-twins.js';
import { FIRST_REPEAT_WAIT_MS, LONGEST_REPEAT_WAIT_MS } from '../../src/routing/queries/repeat-throttle.js';
import { MAX_AWAITED_RESPONDERS } from '../../src/osqh/awaited-hits.js';
import { MAX_PATHS } from '../../src/udp/path.js';
import { MAX_FINISHED_MESSAGES, REASSEMBLY_LIMITS, REASSEMBLY_MS } from '../../src/udp/reassembler.js';
import { MAX_FRAGMENT_DATAGRAM, UNACKNOWLEDGED_LIMITS } from '../../src/udp/reliable-udp.js';
import { GIVE_UP_MS, MAX_UNANSWERED_TRIES } from '../../src/udp/transmission.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { MAX_WAITING_REQUEST_BYTES } from '../../src/net/http/request-gate.js';
import { HIT_BYTE_RATE, MAX_BYTES_PER_QUERY } from '../../src/routing/queries/guess/guess-delivery.js';
import { GUESS_RATES } from '../../src/routing/queries/guess/guess-server.js';
import { BROWSE_RATE, MAX_BROWSES } from '../../src/upload/http/browse-server.js';
import * as mesh from '../../src/upload/download-mesh.js';
import { MAX_TREES_AT_ONCE, MAX_TREES_PER_ADDRESS, TREE_RATE } from '../../src/upload/http/tree-server.js';
import { MAX_NAMES_COMPARED, MAX_RESULTS } from '../../src/upload/index/catalogue.js';
import { MAX_PLACES_PER_ADDRESS } from '../../src/upload/queue/upload-queue.js';
import { MAX_GGEP_VALUE } from '../../src/wire/ggep.js';
import { MAX_HANDSHAKE_BYTES } from '../../src/wire/handshake.js';
import { MAX_PAYLOAD } from '../../src/wire/message.js';
import { MAX_QRP_BITS } from '../../src/wire/qrp.js';

const count = (value: number) => value.toLocaleString('en-US');
const size = (bytes: number) => formatBytes(bytes).replace('.0 ', ' ');
const time = (ms: number) => `${ms / 1000} s`;
const rate = ([perSecond, burst]: readonly number[], unit = count) => `${unit(perSecond!)}/s, burst ${unit(burst!)}`;
const defaults = defaultSettings();

/** For each row, how its value starts. */
const ROWS = {
  'Handshake size': size(MAX_HANDSHAKE_BYTES),
  'Handshake time': time(HANDSHAKE_TIMEOUT_MS),
  'Pending handshakes': count(PENDING_LIMITS.total),
  'Pending handshakes from one address': `${PENDING_LIMITS.perAddress}, or ${PENDING_LIMITS.perPrivateAddress}`,
  Links: `${defaults.maxUltrapeers} ultrapeers (\`--max-ultrapeers\`), ${defaults.maxLeaves} leaves`,
  'Links with one public address': count(defaults.maxLinksPerAddress),
  'HTTP header size': size(MAX_HTTP_HEADER_BYTES),
  'HTTP header time': time(HTTP_HEADER_TIMEOUT_MS),
  'Message size': size(MAX_PAYLOAD),
  'Inflated bytes for each link': rate(READ_RATE, size),
  'Inflated bytes for each turn of the event loop': size(BYTES_PER_TURN),
  'Messages on a link': rate(LINK_RATES.messages),
  'Messages dropped for that': rate(LINK_RATES.refusedMessages),
  'Queries from an ultrapeer': rate(LINK_RATES.ultrapeerQueries),
  'Queries from a leaf': rate(LINK_RATES.leafQueries),
  'Pings and other requests': rate(LINK_RATES.requests),
  'Pongs cached from a link': rate(LINK_RATES.pongs),
  'Pushes to a link': rate(LINK_RATES.pushesOut),
  'Redirected connect-backs on a link': rate(REDIRECT_RATE),
  'Redirected connect-backs for one address': time(REDIRECT_PAUSE_MS),
  'HEAD pings to a leaf': rate(HEAD_PING_RATE),
  'HEAD message size': `${MAX_HEAD_PAYLOAD.ping} bytes of payload for a ping, ${count(MAX_HEAD_PAYLOAD.pong)}`,
  'HEAD pings that await a pong': `${count(MAX_HEAD_ROUTES)}, ${time(HEAD_ROUTE_LIFETIME_MS)}`,
  'Send queue': `${size(WRITE_PROFILES.ultrapeer.queueBytes)} for an ultrapeer, ${size(WRITE_PROFILES.leaf.queueBytes)}`,
  'Time without reading': time(STALL_MS),
  Silence: time(CLOSE_WHEN_SILENT_MS),
  'Query size': `${MAX_QUERY_PAYLOAD} bytes`,
  'Hit size': `${count(hitLimitsOf().payload)} bytes of payload, and ${count(hitLimitsOf('gtk-gnutella').payload)}`,
  'Push size': count(MAX_PUSH_PAYLOAD),
  'TTL plus hops of a query': count(MAX_QUERY_LIFE),
  "A leaf's repeat of a search": `${time(FIRST_REPEAT_WAIT_MS)} after the last, doubling up to ${time(LONGEST_REPEAT_WAIT_MS)}`,
  'Routes for one search through OOB proxies': count(MAX_TWINS),
  'Searches compared for twins': count(MAX_SEARCHES_COMPARED),
  'Routes that know their twins': count(MAX_ROUTES_WITH_TWINS),
  'Inflated GGEP value': size(MAX_GGEP_VALUE),
  'QRP table size': count(2 ** MAX_QRP_BITS),
  'Datagrams from one address': rate(DATAGRAM_RATE),
  'Inflated datagram': size(MAX_PAYLOAD),
  'UDP bytes to one address': size(defaults.udpRate),
  'Hit in fragments': `${size(MAX_GTK_GNUTELLA_HIT)} of payload, in datagrams of ${count(MAX_FRAGMENT_DATAGRAM)}`,
  'Wait for an acknowledgement': `${time(GIVE_UP_MS)}, with ${MAX_UNANSWERED_TRIES}`,
  'Unacknowledged bytes to one address': size(UNACKNOWLEDGED_LIMITS.perAddress),
  'Unacknowledged bytes in all': size(UNACKNOWLEDGED_LIMITS.total),
  'Reassembly for one address': size(REASSEMBLY_LIMITS.perAddress),
  'Reassembly in all': size(REASSEMBLY_LIMITS.total),
  'Time to reassemble a message': time(REASSEMBLY_MS),
  'Messages remembered against repeats': count(MAX_FINISHED_MESSAGES),
  'Hosts with a measured round trip': count(MAX_PATHS),
  'Responders that owe claimed hits': count(MAX_AWAITED_RESPONDERS),
  'Hit by UDP': size(defaults.osqhMaxDatagram),
  Routes: `${count(defaults.maxRoutes)} (\`--max-routes\`), ${time(ROUTE_LIFETIME_MS)}`,
  'Buffered bytes for one query': size(defaults.osqhQueryBuffer),
  'Buffered bytes in all': size(defaults.osqhTotalBuffer),
  'Host cache': `${count(MAX_VERIFIED_HOSTS)} seen, ${count(MAX_HEARD_HOSTS)}`,
  'Open files kept from neighbours': count(SPARE_DESCRIPTORS),
  'Addresses of one name': count(MAX_ADDRESSES_PER_NAME),
  'Stored calls': count(MAX_STORED_CALLS),
  'UPnP devices and answers': `${MAX_DEVICES} devices, ${size(MAX_UPNP_ANSWER_BYTES)}`,
  'Log lines of one kind': rate([LINES_PER_SECOND, LINES_AT_ONCE]),
  'Console line length': size(MAX_LINE_BYTES),
  'Console sessions': count(MAX_SESSIONS),
  'GUESS queries from one address': rate(GUESS_RATES.queriesFromAddress),
  'GUESS queries in all': rate(GUESS_RATES.queries),
  'Keys and host lists to one address': rate(GUESS_RATES.keysToAddress),
  'Hits for one GUESS query': size(MAX_BYTES_PER_QUERY),
  'GUESS hits in all': rate(HIT_BYTE_RATE, size),
  'DHT contacts': `${MAX_CONTACTS}: ${GROUP_LIMITS.subnet} in a /24, and ${GROUP_LIMITS.machine}`,
  'DHT hosts named by a link': rate(LINK_HINT_RATE),
  'DHT hosts that wait for a ping': `${MAX_HINTS}, pinged at ${rate(HINT_RATE)}`,
  'One DHT look-up': `${MAX_LOOKUP_REQUESTS} requests and ${time(MAX_LOOKUP_MS)}; ${K} contacts and ${MAX_VALUES_FROM_NODE}`,
  'DHT searches at once': count(MAX_SEARCHES),
  'Sources from a DHT search': `${MAX_DHT_SOURCES}, and the push proxies of ${MAX_FIREWALLED_SOURCES}`,
  'Files published in the DHT': count(MAX_PUBLISHED),
  'Pipelined requests': size(MAX_WAITING_REQUEST_BYTES),
  'Browse replies under way': count(MAX_BROWSES),
  'Browse requests from one address': rate(BROWSE_RATE),
  'Files for one query': `${MAX_RESULTS}, from ${count(MAX_NAMES_COMPARED)}`,
  'Tree replies under way': `${MAX_TREES_AT_ONCE}, and ${MAX_TREES_PER_ADDRESS}`,
  'Tree requests from one address': rate(TREE_RATE),
  'Other sources of shared files': `${count(mesh.MAX_MESH_FILES)} files with ${mesh.MAX_SOURCES_PER_FILE} each, for ${mesh.SOURCE_LIFETIME_MS / 3_600_000} hours; ${mesh.MAX_SOURCES_AT_ONCE}`,
  'HEAD pings for shared files': rate(HEAD_PING_RATE),
  'Upload queue': count(defaults.uploadQueue),
  'Places for one address': count(MAX_PLACES_PER_ADDRESS),
  'Torrent size': `${size(MAX_TORRENT_BYTES)}, ${count(MAX_VALUES)} values, ${count(MAX_PIECES)} pieces, ${count(MAX_FILES)} files`,
  'Sources named by servents': `${MAX_HEARD.fromOne} from one address, ${MAX_HEARD.inAll}`,
  'Sources reported in one request': count(MAX_REPORTED),
  'Tiger tree from a servent': `${size(MAX_THEX_BYTES)}, in ${time(TREE_WAIT_MS)}`,
  'Tiger trees for one file': count(MAX_TREES),
  'Reply of a proxy to a request for a tunnel': size(MAX_PROXY_REPLY_BYTES),
  'Trailer of a reply': size(MAX_TRAILER_BYTES),
  'Torrent nesting': count(MAX_NESTING),
  'Capture record size': size(MAX_RECORD_BYTES),
  'Open streams': `${count(MAX_GNUTELLA_CONNECTIONS)} Gnutella, ${count(MAX_OTHER_CONNECTIONS)}`,
};

test('docs/limits.md gives the values that are in force', () => {
  const rows = readFileSync(new URL('../../docs/limits.md', import.meta.url), 'utf8')
    .split('\n')
    .map((line) => line.split('|').map((cell) => cell.trim()));
  for (const [name, start] of Object.entries(ROWS)) {
    const value = rows.find((row) => row[1] === name)?.[2] ?? 'no such row';
    expect.soft(value.slice(0, start.length), name).toBe(start);
    expect.soft(value.slice(start.length), name).not.toMatch(/^[,.]?\d/);
  }
});
