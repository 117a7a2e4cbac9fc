// Whatever makes a report less than whole, each with its remedy.
import { formatBytes, formatCounted, formatDuration, formatShare } from '../../base/format.js';
import { printable } from '../../base/printable.js';
import { total } from '../../base/tally.js';
import type { Figures } from './figures.js';
import type { Reading } from './reading.js';

type Note = string | false;

const RECORD = 'let the node record itself, with osqh run --record FILE or record FILE in its console';

const present = (notes: Note[]): string[] => notes.filter((note) => note !== false);

function fileNotes({ capture, skipped }: Reading): Note[] {
  const { damage, time, duplicates, unreadWrappings, semiReliableUdp } = capture;
  const wrappings = Object.entries(unreadWrappings).map(
    ([name, packets]) => `${name} in ${formatCounted(packets, 'packet')}`,
  );
  return [
    damage !== null &&
      `The file is damaged: reading stopped at ${printable(damage)}. Copy it again, or try editcap -F pcapng or pcapfix on it.`,
    capture.wasStopped && 'Reading was stopped, so this covers what had come by then.',
    skipped.cutOff.packets > 0 &&
      !capture.wasStopped &&
      'The file is cut off inside a packet, and is read up to there. If it was still being written or copied, replay it again.',
    time.standsStill &&
      'All packets have the same timestamp, so no query expires, all hits seem to come at once, and the delays and the UDP cost mean little. Use the capture as it was before its times were removed.',
    capture.mislabelledWifi > 0 &&
      `The capture labels ${formatCounted(capture.mislabelledWifi, 'Wi-Fi (802.11) frame')} as Ethernet, as Windows' pktmon does. They are read as Wi-Fi.`,
    time.stepsBack > 0 &&
      `Time went back ${formatCounted(time.stepsBack, 'time')}, by up to ${formatDuration(time.longestStepBackMs)}, so hits may come before their queries, and the length and delays may be off. ` +
        'Name several files as arguments instead of joining them with cat. For taps whose clocks differ, shift one with editcap -t.',
    time.longestAckLeadMs > 0 &&
      `Data came up to ${formatDuration(time.longestAckLeadMs)} after its own acknowledgement, so the clocks of the two directions differ, and the order of messages may be off. Shift one tap's file with editcap -t.`,
    time.jumps > 0 &&
      `Time jumped ahead ${formatCounted(time.jumps, 'time')}, by up to ${formatDuration(time.longestJumpMs)}, and queries expire over a long jump. ` +
        'Look for a missing file. If the clock was set, split the capture there and shift a part with editcap -t.',
    duplicates > 0 &&
      `Duplicate packets: ${duplicates.toLocaleString('en-US')} with data, each counted once. Capture on one interface, or remove them with editcap -d.`,
    semiReliableUdp.incomplete > 0 &&
      `Fragments are missing from ${formatCounted(semiReliableUdp.incomplete, 'semi-reliable message')}, which the UDP counts leave out. The saving does not depend on them.`,
    wrappings.length > 0 &&
      `Cannot look inside: ${wrappings.join(', ')}. If the node's traffic is there, capture on the node's own interface, or ${RECORD}.`,
  ];
}

function cutLinkNotes({ capture, links: { cutShort }, skipped }: Reading): Note[] {
  const cut = (count: number): string => `${formatCounted(count, 'link was', 'links were')} cut short`;
  const { snapped, gap } = skipped;
  return [
    snapped.packets + snapped.connections > 0 &&
      `The snapshot length shortened packets${cutShort.snapped > 0 ? `, and ${cut(cutShort.snapped)} by that` : ''}. ` +
        'Capture whole packets, with tcpdump -s 0: with offload, they are larger than the MTU.',
    gap.connections > 0 &&
      `${formatCounted(gap.connections, 'connection has', 'connections have')} a gap where the capture lost a segment, and what follows it is missing here. ` +
        `Give all the files, or capture with a larger buffer (tcpdump -B 65536), or ${RECORD}.`,
    cutShort.badStream > 0 &&
      `${cut(cutShort.badStream)} by bad compression or framing, and the rest is missing here. If the node kept such a link, the capture is at fault: ${RECORD}.`,
    cutShort.afterReset > 0 &&
      `${cut(cutShort.afterReset)} by a reset that looked right, though the ends carried on. Filter it out, with tcpdump -r IN -w OUT 'not tcp[tcpflags] & tcp-rst != 0'.`,
    skipped.tooManyConnections.connections > 0 &&
      `${formatCounted(skipped.tooManyConnections.connections, 'Gnutella connection was', 'Gnutella connections were')} forgotten, since too many were open at once. Filter the capture to one node, with tcpdump -r IN -w OUT host IP.`,
    cutShort.midMessage > 0 &&
      !capture.wasStopped &&
      `${formatCounted(cutShort.midMessage, 'link ends', 'links end')} inside a message, which is not counted. If the capture goes on in another file, give that too.`,
    skipped.incompleteFragments.packets > 0 &&
      `${formatCounted(skipped.incompleteFragments.packets, 'IP fragment')} never made a whole packet. A filter by port drops fragments, so capture without one.`,
  ];
}

function missingLinkNotes({ skipped }: Reading): Note[] {
  const { tls, beganBeforeCapture, oneDirection, badHandshake, incompleteHandshake } = skipped;
  const unread = badHandshake.connections + incompleteHandshake.connections;
  // Starting earlier is no remedy for a node that uses TLS.
  const startEarlier = tls.connections > 0 ? '' : 'start the capture before the node, or ';
  return [
    tls.connections > 0 &&
      `${formatCounted(tls.connections, 'connection uses', 'connections use')} TLS, so any links among them are missing here. To see inside, ${RECORD}.`,
    beganBeforeCapture.connections > 0 &&
      `${formatCounted(beganBeforeCapture.connections, 'connection')} began before the capture, so any links among them are missing here. A link is found by its handshake: ${startEarlier}${RECORD}.`,
    oneDirection.connections > 0 &&
      `${formatCounted(oneDirection.connections, 'Gnutella connection was', 'Gnutella connections were')} captured in one direction only, and cannot be read. Capture both directions: filter by host, not by src or dst, or give the other tap's file too.`,
    unread > 0 &&
      `${formatCounted(unread, 'Gnutella handshake')} did not finish or cannot be read. If the node took such a link on, it is missing here: ${RECORD}.`,
  ];
}

/** What kept a part of the capture from being read. */
export function readingNotes(reading: Reading): string[] {
  return present([...fileNotes(reading), ...cutLinkNotes(reading), ...missingLinkNotes(reading)]);
}

function replayNotes({ node, links, hits, tcpBytes, tcpMessageBytes }: Figures): Note[] {
  const { noRoute } = hits.outcomes;
  const notRelayed = formatBytes(node.hitBytesNotRelayed);
  return [
    node.found === 'guess' && 'The handshakes do not show which end is the captured node. Name it with --node.',
    node.role === 'leaf' && 'The captured node is a leaf. It relays no hits, so OSQH has nothing to save on it.',
    links.ofOtherHosts > 0 &&
      `${formatCounted(links.ofOtherHosts, 'link')} between other hosts: in the traffic table only.`,
    node.hitBytesNotRelayed > 0 &&
      (node.runsOsqh
        ? `The captured node already ran OSQH. The ${notRelayed} of hits that it kept off TCP are added back to the bytes without OSQH.`
        : `The capture does not show the node relaying ${notRelayed} of the hits for OOB queries, which are added to the bytes without OSQH. If the node dropped them, it would have saved less.`),
    noRoute.messages > 0 &&
      `${formatCounted(noRoute.messages, 'hit')} (${formatShare(noRoute.bytes, hits.received.bytes)} of the hit bytes) had no query in the capture, and saved nothing here. A longer capture makes that share smaller.`,
    tcpBytes.savedByDropping > 0 &&
      `${formatBytes(tcpBytes.savedByDropping)} of the saving is hits that were dropped, not delivered.`,
    links.recorded > 0
      ? 'TCP bytes are before compression, which a recording does not show.'
      : links.deflated > 0 &&
        `TCP bytes are before compression. The links carried ${formatShare(links.bytes, total(tcpMessageBytes))} of that.`,
  ];
}

export function notesOn(figures: Figures): string[] {
  return [...readingNotes(figures), ...present(replayNotes(figures))];
}
