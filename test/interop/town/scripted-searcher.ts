import type { Endpoint } from '../../../src/wire/address.js';
import { parseEntries } from '../../../src/wire/hit.js';
import { guidKey, kindOf } from '../../../src/wire/message.js';
import { encodeQuery } from '../../../src/wire/query.js';
import { newMuid, ScriptedPeer } from '../../support/scripted-peer.js';
import type { Resident, Search } from './resident.js';

/** A plain leaf that makes its ultrapeer search, as an OOB proxy. The headless gtk-gnutella has no other way. */
export async function startScriptedSearcher(name: string, ip: string, ultrapeer: Endpoint) {
  // gtk-gnutella in time drops the queries of a leaf that offers vendor messages and lists none.
  const headers = { 'Vendor-Message': undefined };
  const link = await ScriptedPeer.connect(ultrapeer, {
    role: 'leaf',
    deflate: true,
    forget: true,
    localAddress: ip,
    headers,
  });
  const found = new Map<string, string[]>();
  link.onMessage = (message) => {
    if (kindOf(message) === 'queryHit')
      found.get(guidKey(message))?.push(...parseEntries(message).map((entry) => entry.name));
  };
  link.share('nothing');
  const search: Search = async (text) => {
    const [muid, names] = [newMuid(), [] as string[]];
    found.set(guidKey(muid), names);
    link.send(encodeQuery({ muid, ttl: 4 }, { text }));
    return () => names;
  };
  return {
    name,
    address: { ip, port: 0 },
    log: '',
    search,
    neighbours: async () => (link.closed ? [] : [ultrapeer.ip]),
    closedLinks: () => (link.closed ? [{ ip: ultrapeer.ip, reason: '' }] : []),
    complaints: async () => [],
    stop: async () => link.close(),
  } satisfies Resident & Record<string, unknown>;
}
