import { createServer } from 'node:net';
import { ignoreError } from '../../net/sockets/sockets.js';
import { listen, type Listener } from '../listen.js';
import { FAILURE_PREFIXES } from './protocol.js';
import { Session, type SessionHost } from './session.js';

export const MAX_SESSIONS = 32;

const isLoopback = (ip: string): boolean => ip === '::1' || ip.startsWith('127.');

export async function startConsole(options: Omit<SessionHost, 'lookingIsFree'>): Promise<Listener> {
  const { adminHost, adminPort } = options.node.settings;
  const host = { ...options, lookingIsFree: isLoopback(adminHost) };
  const sessions = new Set<Session>();

  /** The oldest session without a login makes way, so that idle strangers cannot lock the operator out. */
  function makeRoom(): boolean {
    if (sessions.size < MAX_SESSIONS) return true;
    host.refusals.tooManySessions++;
    const stranger = [...sessions].find((session) => !session.loggedIn);
    stranger?.abort('too many sessions');
    return stranger !== undefined && sessions.delete(stranger);
  }

  // A script closes its half once it has sent its commands, and still wants the answers.
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    if (!makeRoom())
      return socket.on('error', ignoreError).end(`${FAILURE_PREFIXES[1]}too many sessions\r\n`).destroySoon();
    const session = new Session(socket, host);
    sessions.add(session);
    socket.once('close', () => sessions.delete(session));
  });
  return {
    address: await listen(server, { ip: adminHost, port: adminPort }, 'admin', options.node.core.problems),
    close() {
      server.close();
      for (const session of sessions) session.abort();
    },
  };
}
