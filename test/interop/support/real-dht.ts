// A DHT of real gtk-gnutella processes, none of which has a Gnutella link.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { Endpoint } from '../../../src/wire/address.js';
import { type Contact, type DhtRequest, encodeDht, formatKuid, kuidOf, parseDht } from '../../../src/wire/dht.js';
import { GtkGnutella, type GtkOptions } from './gtk-gnutella.js';

const SETTINGS = {
  enable_dht: true,
  // It publishes nothing below an average uptime of two hours.
  average_servent_uptime: 100_000,
  dht_debug: 1,
  dht_storage_debug: 2,
  publisher_debug: 1,
};

/** It neither publishes nor looks for a file until it has more than 20 contacts. */
const PADDING = 21;

const contactAt = (ip: string): Contact => ({
  ip,
  port: 6346,
  id: kuidOf(randomBytes(20)),
  vendor: 'GTKG',
  version: 0,
});

/** One request, flagged as firewalled, from the address of `sender`. */
async function request(sender: Contact, to: Endpoint, body: DhtRequest, limitMs = 20_000) {
  const socket = createSocket('udp4');
  try {
    await once(socket.bind(sender.port, sender.ip), 'listening');
    const header = { muid: randomBytes(16), sender, instance: 0, firewalled: true, shuttingDown: false };
    socket.send(encodeDht({ ...header, body }), to.port, to.ip);
    for (const signal = AbortSignal.timeout(limitMs); ;) {
      const reply = parseDht((await once(socket, 'message', { signal }))[0]);
      if (reply.muid.equals(header.muid)) return reply;
    }
  } finally {
    socket.close();
  }
}

export const ask = (to: Endpoint, body: DhtRequest, limitMs?: number) =>
  request(contactAt('203.0.113.199'), to, body, limitMs);

/** As `dht_nodes` has it. A contact that was seen under half an hour ago lets it start as bootstrapped. */
function entryOf({ id, ip, port }: Contact, host = ip) {
  const daysBack = Math.floor((Date.now() - Date.parse('2024-06-15')) / 86_400_000);
  const seen = new Date(Date.now() - daysBack * 86_400_000).toISOString().slice(0, 19).replace('T', ' ');
  return `KUID ${formatKuid(id)}\nVNDR GTKG\nVERS 0.0\nHOST ${host}:${port}\nCTIM ${seen}\nSEEN ${seen}\nEND\n\n`;
}

export class RealDht {
  readonly members: GtkGnutella[] = [];
  private readonly contacts: Contact[] = [];

  /** A node that only stores and answers. It knows the members that were started before it. */
  async addStore(ip: string) {
    const gtk = await this.start({ ip, homeFiles: { dht_nodes: this.knownNodes } });
    const { sender } = await ask(gtk.address, { kind: 'ping' });
    this.contacts.push({ ...sender, ...gtk.address });
    return gtk;
  }

  /**
   * A node that also publishes and looks up, for the next five minutes. It takes only 10 contacts of a /24, so it is
   * started with made-up ones in IPv6 form, which it does not count. Each then says that it is firewalled, and is removed.
   */
  async addServent(options: GtkOptions) {
    const padding = Array.from({ length: PADDING }, (_, index) => contactAt(`203.0.113.${200 + index}`));
    const entries = padding.map((contact) => entryOf(contact, `[::ffff:${contact.ip}]`));
    const gtk = await this.start({ ...options, homeFiles: { dht_nodes: this.knownNodes + entries.join('') } });
    await Promise.all(padding.map((contact) => request(contact, gtk.address, { kind: 'ping' })));
    return gtk;
  }

  /** A node that answers nothing in the DHT, and can only name others. */
  addPassive(ip: string) {
    return this.start({ ip, settings: { dht_configured_mode: 2 }, homeFiles: { dht_nodes: this.knownNodes } });
  }

  async stop() {
    await Promise.all(this.members.map((gtk) => gtk.stop()));
  }

  private get knownNodes() {
    return this.contacts.map((contact) => entryOf(contact)).join('');
  }

  private async start(options: GtkOptions) {
    const gtk = await GtkGnutella.start({ ...options, settings: { ...SETTINGS, ...options.settings } });
    this.members.push(gtk);
    return gtk;
  }
}
