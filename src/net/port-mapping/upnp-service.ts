// The part of UPnP's Internet Gateway Device that forwards a port: finding the service, and calling it by SOAP.
import { connect, type Socket } from 'node:net';
import { USER_AGENT } from '../../base/version.js';
import type { Endpoint } from '../../wire/address.js';
import { dialAddresses } from '../dialling/dial.js';
import { type HttpAnswer, httpExchange } from '../dialling/http-exchange.js';
import { PORT_TAKEN } from './router.js';

export const MAX_UPNP_ANSWER_BYTES = 256 * 1024;
const MAX_SERVICES = 4;
const ANSWER_MS = 5000;
const SERVICE_TYPE = /^urn:[\w.-]+:service:WAN(IP|PPP)Connection:\d$/;

/** By UPnP error code. */
const REFUSALS: Record<number, string> = {
  606: 'the router does not allow it',
  718: PORT_TAKEN,
  724: 'the router wants the same port outside and inside',
  728: 'the router has no room for more mappings',
};

export class UpnpRefusal extends Error {
  constructor(
    /** The UPnP error code, or else the HTTP status. */
    readonly status: number,
    description = 'no reason given',
  ) {
    super(`${REFUSALS[status] ?? `the router refused: ${description}`} (${status})`);
  }
}

/** One of a router's connections to the Internet. */
export class UpnpService {
  private constructor(
    private readonly type: string,
    private readonly controlUrl: URL,
    /** Our address on the router's network. */
    readonly localIp: string,
  ) {}

  /** The services in a device's description. There are none if the device is no router. */
  static async describedAt(location: URL, from: string | undefined): Promise<UpnpService[]> {
    const { body, localIp } = await exchange(location, from, {});
    const xml = body.toString();
    const base = sameHostUrl(textOf(xml, 'URLBase') ?? '', location) ?? location;
    const services = xml.split(/<(?:\w+:)?service[\s>]/i).flatMap((service) => {
      const [type = '', control] = [textOf(service, 'serviceType'), textOf(service, 'controlURL')];
      const url = SERVICE_TYPE.test(type) && control ? sameHostUrl(control, base) : undefined;
      return url ? new UpnpService(type, url, localIp) : [];
    });
    return services.slice(0, MAX_SERVICES);
  }

  /** Gives a reader of the answer's fields. Anything but a clear success is a `UpnpRefusal`. */
  async call(action: string, fields: Record<string, string | number>): Promise<(name: string) => string | undefined> {
    const values = Object.entries(fields).map(([name, value]) => `<${name}>${value}</${name}>`);
    const envelope =
      '<?xml version="1.0"?>\r\n<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" ' +
      's:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/">' +
      `<s:Body><u:${action} xmlns:u="${this.type}">${values.join('')}</u:${action}></s:Body></s:Envelope>\r\n`;
    const headers = { 'Content-Type': 'text/xml; charset="utf-8"', SOAPAction: `"${this.type}#${action}"` };
    const { status, statusText, body } = await exchange(this.controlUrl, this.localIp, headers, envelope);
    const xml = body.toString();
    const field = (name: string): string | undefined => textOf(xml, name);
    if (status === 200 && field('Envelope') !== undefined && (field('Fault') ?? field('errorCode')) === undefined)
      return field;
    const description = field('errorDescription') ?? field('faultstring') ?? (status === 200 ? undefined : statusText);
    throw new UpnpRefusal(Number(field('errorCode')) || status, description);
  }
}

async function exchange(
  url: URL,
  localAddress: string | undefined,
  headers: Record<string, string>,
  body?: string,
): Promise<HttpAnswer & { localIp: string }> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(new Error('no answer')), ANSWER_MS);
  const { signal } = late;
  try {
    const open = ({ ip, port }: Endpoint): Socket => connect({ host: ip, port, localAddress });
    const { socket } = await dialAddresses([{ ip: url.hostname, port: Number(url.port || 80) }], { open, signal });
    const localIp = socket.localAddress!;
    const question = { headers: { 'User-Agent': USER_AGENT, ...headers }, body, signal };
    return { ...(await httpExchange(socket, url, { ...question, maxBytes: MAX_UPNP_ANSWER_BYTES })), localIp };
  } finally {
    clearTimeout(timer);
  }
}

/** The text that follows an element's opening tag. Routers send too much broken XML for a strict parser. */
function textOf(xml: string, name: string): string | undefined {
  const text = new RegExp(`<(?:\\w+:)?${name}(?:\\s[^<>]*)?>([^<]*)`, 'i').exec(xml)?.[1];
  return text?.trim().replaceAll('&amp;', '&');
}

/** Whatever host a description names, the request goes to the device that gave it. */
function sameHostUrl(reference: string, base: URL): URL | undefined {
  if (!URL.canParse(reference, base.href)) return undefined;
  const url = Object.assign(new URL(reference, base), { hostname: base.hostname });
  return url.protocol === 'http:' ? url : undefined;
}
