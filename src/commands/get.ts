import type { CommandModule } from 'yargs';
import { errorMessage, UserError } from '../base/errors.js';
import type { ListenOptions } from '../download/listener.js';
import type { SearchFor } from '../download/seeker.js';
import { canonicalIp, DEFAULT_PORT, parseEndpoint, parseHostPort, type HostPort } from '../wire/address.js';
import type { SourceQuery } from '../wire/source-query.js';
import { refuseFlag, textFlag } from './flag-values.js';

interface GetArguments {
  source: string[];
  input: string | string[] | undefined;
  out: string;
  peer: string[];
  listen: boolean;
  host: string;
  port: string | undefined;
  'public-address': string | undefined;
  'follow-torrent': boolean;
  search: boolean;
  connect: string | undefined;
  'data-dir': string | undefined;
  json: boolean;
}

function peerOf(text: string): HostPort {
  return parseHostPort(text) ?? refuseFlag('peer', text, 'HOST:PORT');
}

function listenOptionsOf({ host, port, 'public-address': address }: GetArguments): ListenOptions {
  if (port !== undefined && !(/^\d+$/.test(port) && Number(port) <= 0xffff)) refuseFlag('port', port, '0 to 65535');
  const publicAddressOf = (text: string): ListenOptions['publicAddress'] => {
    const ip = canonicalIp(text);
    return ip ? { ip } : (parseEndpoint(text) ?? refuseFlag('public-address', text, 'IP or IP:PORT'));
  };
  return {
    host: canonicalIp(host) ?? refuseFlag('host', host, 'an IP address'),
    port: port === undefined ? undefined : Number(port),
    publicAddress: address === undefined ? undefined : publicAddressOf(address),
  };
}

/** `download/` and `client/` know nothing of each other, so they meet here. Nothing is loaded until a search is needed. */
function searchThrough({ connect, 'data-dir': dataDir }: GetArguments): SearchFor {
  const chosen =
    connect === undefined
      ? undefined
      : (parseHostPort(connect, DEFAULT_PORT) ?? refuseFlag('connect', connect, 'HOST:PORT'));
  const local = async (): Promise<HostPort> => {
    const { ip, port } = await (await import('./local-node.js')).localNode(dataDir);
    return { host: ip, port };
  };
  const byGnutella = async (search: SourceQuery): Promise<void> => {
    const { searchByHash } = await import('../client/hash-search.js');
    const folder = await (await import('./local-node.js')).dataFolderOf(dataDir);
    await searchByHash(chosen ?? (await local()), search, folder).catch((error: unknown) => {
      const advice = 'Start a node with `osqh run --join`, or name any ultrapeer with --connect HOST:PORT';
      throw new UserError(`${errorMessage(error)}. ${advice}`);
    });
  };
  const byDht = async (search: SourceQuery): Promise<boolean> =>
    (await import('./dht-sources.js')).searchLocalDht(dataDir, search);
  return async (search) => {
    // The DHT is an extra that needs a local node, so only the other search's failure is news.
    const [gnutella, dht] = await Promise.allSettled([byGnutella(search), byDht(search)]);
    if (gnutella.status === 'rejected') throw gnutella.reason;
    if (dht.status === 'fulfilled' && dht.value) return undefined;
    return 'The DHT, where most files are found by their hash, gave no answer: it needs a local node with --join or --dht';
  };
}

export const getCommand: CommandModule<object, GetArguments> = {
  command: 'get [source..]',
  describe: 'Download files',
  builder: (yargs) =>
    yargs
      .positional('source', {
        type: 'string',
        array: true,
        default: [],
        describe: 'A magnet link (urn:sha1 or urn:bitprint), a URL, or a .torrent file',
      })
      .options({
        input: {
          type: 'string',
          // Declared as an array, it would not take `-`.
          nargs: 1,
          describe: 'A file with a link on each line, or - for standard input',
        },
        out: { ...textFlag, default: '.', describe: 'Folder to save into' },
        peer: { type: 'string', array: true, nargs: 1, default: [], describe: 'HOST:PORT of a BitTorrent peer' },
        listen: { type: 'boolean', default: true, describe: 'Take calls from peers and servents' },
        host: { ...textFlag, default: '0.0.0.0', describe: 'Address to listen on' },
        port: { ...textFlag, describe: "Port to listen on; the last run's, or a free one, when not set" },
        'public-address': { ...textFlag, describe: 'IP or IP:PORT at which servents can call, if behind NAT' },
        'follow-torrent': {
          type: 'boolean',
          default: false,
          describe: 'If the URL is of a torrent, download what it describes',
        },
        search: { type: 'boolean', default: true, describe: "Search when a magnet link's sources run out" },
        connect: { ...textFlag, describe: 'Ultrapeer to search through; the local node when not set' },
        'data-dir': { ...textFlag, describe: "The local node's data folder, if it is not the usual one" },
        json: { type: 'boolean', default: false, describe: 'Print the result as JSON' },
      }),
  async handler(args) {
    const { source: sources, input = [], out, json } = args;
    const peers = args.peer.map(peerOf);
    const listen = args.listen ? listenOptionsOf(args) : undefined;
    const search = args.search ? searchThrough(args) : undefined;
    const searchIsWanted = args.connect !== undefined;
    const loadBlocklist = async (): Promise<(ip: string) => boolean> =>
      (await import('./local-blocklist.js')).localBlocklist(args['data-dir']);
    const { get } = await import('../download/get.js');
    await get({
      sources,
      inputs: [input].flat(),
      out,
      peers,
      listen,
      json,
      search,
      searchIsWanted,
      loadBlocklist,
      followTorrent: args['follow-torrent'],
    });
  },
};
