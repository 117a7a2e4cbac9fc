import type { CommandModule } from 'yargs';
import type { ListenOptions } from '../download/listener.js';
import { canonicalIp, parseEndpoint, parseHostPort, type HostPort } from '../wire/address.js';
import { refuseFlag, textFlag } from './flag-values.js';

interface GetArguments {
  source: string;
  out: string;
  peer: string[];
  listen: boolean;
  host: string;
  port: string | undefined;
  'public-address': string | undefined;
  'follow-torrent': boolean;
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

export const getCommand: CommandModule<object, GetArguments> = {
  command: 'get <source>',
  describe: 'Download a file',
  builder: (yargs) =>
    yargs
      .positional('source', {
        type: 'string',
        demandOption: true,
        describe: 'A magnet link (urn:sha1 or urn:bitprint), a URL, or a .torrent file',
      })
      .options({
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
        json: { type: 'boolean', default: false, describe: 'Print the result as JSON' },
      }),
  async handler(args) {
    const { source, out, json } = args;
    const peers = args.peer.map(peerOf);
    const listen = args.listen ? listenOptionsOf(args) : undefined;
    const { get } = await import('../download/get.js');
    await get({ source, out, peers, listen, json, followTorrent: args['follow-torrent'] });
  },
};
