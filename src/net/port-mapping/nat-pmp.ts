// A client for NAT-PMP (RFC 6886). It has a socket only while it asks.
import { createSocket } from 'node:dgram';
import { readIpv4 } from '../../wire/address.js';
import { ignoreError } from '../sockets/sockets.js';
import { defaultGateway } from './gateway.js';
import type { Grant, MappingRequest, Router } from './router.js';

const PORT = 5351;
/** The RFC's schedule, cut short so that UPnP gets its turn within two seconds. */
const WAITS_MS = [250, 500, 1000];
const Opcode = { outsideIp: 0, udp: 1, tcp: 2 } as const;
const ANSWER_FLAG = 128;

/** By result code. */
const REFUSALS: Record<number, string> = {
  1: 'the router does not speak this version',
  2: 'the router does not allow it',
  3: 'the router has no public address',
  4: 'the router has no room for more mappings',
};

export const natPmp: Router = {
  name: 'NAT-PMP',
  async map(request): Promise<Grant> {
    const gateway = await defaultGateway();
    const outsideIp = readIpv4(await ask(gateway, request, Buffer.of(0, Opcode.outsideIp)), 8);
    try {
      const tcp = await mapOne(gateway, Opcode.tcp, request);
      const udp = await mapOne(gateway, Opcode.udp, { ...request, outsidePort: tcp.outsidePort });
      // Gnutella names one port for both.
      if (udp.outsidePort !== tcp.outsidePort || tcp.outsidePort === 0)
        throw new Error(`it gave TCP port ${tcp.outsidePort} and UDP port ${udp.outsidePort}`);
      return { outsideIp, outsidePort: tcp.outsidePort, leaseSeconds: Math.min(tcp.leaseSeconds, udp.leaseSeconds) };
    } catch (error) {
      await this.unmap(request).catch(ignoreError);
      throw error;
    }
  },
  async unmap(request): Promise<void> {
    const gateway = await defaultGateway();
    const removal = { ...request, outsidePort: 0, leaseSeconds: 0 };
    for (const opcode of [Opcode.tcp, Opcode.udp]) await mapOne(gateway, opcode, removal);
  },
};

async function mapOne(gateway: string, opcode: number, request: MappingRequest): Promise<Omit<Grant, 'outsideIp'>> {
  const question = Buffer.alloc(12);
  question[1] = opcode;
  question.writeUInt16BE(request.localPort, 4);
  question.writeUInt16BE(request.outsidePort, 6);
  question.writeUInt32BE(request.leaseSeconds, 8);
  const answer = await ask(gateway, request, question);
  return { outsidePort: answer.readUInt16BE(10), leaseSeconds: answer.readUInt32BE(12) };
}

/** The router forwards to the address that a question comes from. */
async function ask(gateway: string, { localIp }: MappingRequest, question: Buffer): Promise<Buffer> {
  const opcode = question[1]!;
  const socket = createSocket('udp4');
  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise((resolve, reject) => {
      const send = (attempt: number): void => {
        if (attempt === WAITS_MS.length) return reject(new Error('no answer'));
        socket.send(question, PORT, gateway, (error) => error && reject(error));
        timer = setTimeout(send, WAITS_MS[attempt], attempt + 1);
      };
      socket.on('error', reject).on('message', (answer, from) => {
        if (from.address !== gateway || answer.length < 4 || answer[1] !== ANSWER_FLAG + opcode) return;
        const result = answer.readUInt16BE(2);
        if (result !== 0) reject(new Error(REFUSALS[result] ?? `the router refused, with code ${result}`));
        else if (answer.length >= (opcode === Opcode.outsideIp ? 12 : 16)) resolve(answer);
      });
      socket.bind({ address: localIp }, () => send(0));
    });
  } finally {
    clearTimeout(timer);
    socket.close();
  }
}
