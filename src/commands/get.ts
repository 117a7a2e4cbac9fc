import type { CommandModule } from 'yargs';
import { UsageError } from '../base/errors.js';
import type { ListenOptions } from '../download/listener.js';
import { canonicalIp, parseEndpoint, parseHostPort, type HostPort } from '../wire/address.js';

interface GetArguments {
  source: string;
  out: string;
  peer: string[];
  listen: boolean;
  host: string;
  port: string | undefined;
  'public-address': string | undefined;
  json: boolean;
}

function refuse(flag: string, value: string, expected: string): never {
  throw new UsageError(`--${flag}: expected ${expected}, not "${value}"`);
}

function peerOf(text: string): HostPort {
  return parseHostPort(text) ?? refuse('peer', text, 'HOST:PORT');
}

function listenOptionsOf({ host, port, 'public-address': address }: GetArguments): ListenOptions {
  if (port !== undefined && !(/^\d+$/.test(port) && Number(port) <= 0xffff)) refuse('port', port, '0 to 65535');
  const publicAddressOf = (text: string): ListenOptions['publicAddress'] => {
    const ip = canonicalIp(text);
    return ip ? { ip } : (parseEndpoint(text) ?? refuse('public-address', text, 'IP or IP:PORT'));
  };
  return {
    host: canonicalIp(host) ?? refuse('host', host, 'an IP address'),
    port: port === undefined ? undefined : Number(port),
    publicAddress: address === undefined ? undefined : publicAddressOf(address),
  };
}

/** A flag that is given twice means its last value. */
const last = (value: string | string[]): string => [value].flat().at(-1)!;
const text = { type: 'string', requiresArg: true, coerce: last } as const;

export const getCommand: CommandModule<object, GetArguments> = {
  command: 'get <source>',
  describe: 'Download a file',
  builder: (yargs) =>
    yargs
      .positional('source', {
        type: 'string',
        demandOption: true,
        describe: "A magnet link (urn:sha1 or urn:bitprint), a servent's URL, or a .torrent file",
      })
      .options({
        out: { ...text, default: '.', describe: 'Folder to save into' },
        peer: { type: 'string', array: true, nargs: 1, default: [], describe: 'HOST:PORT of a BitTorrent peer' },
        listen: { type: 'boolean', default: true, describe: 'Take calls from peers and servents' },
        host: { ...text, default: '0.0.0.0', describe: 'Address to listen on' },
        port: { ...text, describe: "Port to listen on; the last run's, or a free one, when not set" },
        'public-address': { ...text, describe: 'IP or IP:PORT at which servents can call, if behind NAT' },
        json: { type: 'boolean', default: false, describe: 'Print the result as JSON' },
      }),
  async handler(args) {
    const { source, out, json } = args;
    const peers = args.peer.map(peerOf);
    const listen = args.listen ? listenOptionsOf(args) : undefined;
    const { get } = await import('../download/get.js');
    await get({ source, out, peers, listen, json });
  },
};
