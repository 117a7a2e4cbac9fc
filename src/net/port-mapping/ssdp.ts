import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { ignoreError } from '../sockets/sockets.js';

const GROUP = { ip: '239.255.255.250', port: 1900 };
const DEVICE_TYPES = [1, 2].map((version) => `urn:schemas-upnp-org:device:InternetGatewayDevice:${version}`);
/** A device answers after a random wait of up to so many seconds. */
const ANSWER_WITHIN_S = 2;
const SEARCH_MS = 3500;
const REPEAT_MS = 1000;
export const MAX_DEVICES = 8;

/** Asks the LAN for its routers, and gives the URL of each one's description as its answer comes. */
export async function* searchForRouters(localIp: string | undefined): AsyncGenerator<URL> {
  const socket = createSocket('udp4').on('error', ignoreError);
  const over = new AbortController();
  const search = (): void => {
    for (const type of DEVICE_TYPES) {
      const headers = `HOST: ${GROUP.ip}:${GROUP.port}\r\nMAN: "ssdp:discover"\r\nMX: ${ANSWER_WITHIN_S}\r\nST: ${type}`;
      socket.send(
        `M-SEARCH * HTTP/1.1\r\n${headers}\r\n\r\n`,
        GROUP.port,
        GROUP.ip,
        (error) => error && socket.emit('error', error),
      );
    }
  };
  const timers = [setTimeout(search, REPEAT_MS), setTimeout(() => over.abort(), SEARCH_MS)];
  // Only new devices wait in line, however many datagrams come.
  const seen = new Set<string>();
  socket.on('message', (answer, from) => {
    const url = locationIn(answer.toString('latin1'), from.address);
    if (url && seen.size < MAX_DEVICES && !seen.has(url.href) && seen.add(url.href)) socket.emit('device', url);
  });
  try {
    await once(socket.bind({ address: localIp }), 'listening');
    if (localIp) socket.setMulticastInterface(localIp);
    search();
    for await (const [url] of on(socket, 'device', { signal: over.signal })) yield url as URL;
  } catch (error) {
    if (!over.signal.aborted) throw error;
  } finally {
    timers.forEach(clearTimeout);
    socket.close();
  }
}

/** A device may send us only to itself. */
function locationIn(answer: string, senderIp: string): URL | undefined {
  const location = /^location:[ \t]*(\S+)/im.exec(answer)?.[1] ?? '';
  const url = URL.canParse(location) ? new URL(location) : undefined;
  return url?.protocol === 'http:' && url.hostname === senderIp ? url : undefined;
}
