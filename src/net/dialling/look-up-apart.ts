// A look-up by the system's resolver cannot be cancelled, and a process cannot exit while one is under way. With a
// silent name server that takes up to a minute. So the node has another process ask, which it can leave behind.
import type { ChildProcess, ForkOptions } from 'node:child_process';
import type { Answer, Question } from './look-up-process.js';
import { type LookUp, systemLookUp } from './resolve.js';

/** Longer than the node's retries while the network is away, so that they share one process. */
const IDLE_MS = 8000;

export function lookUpApart(): LookUp {
  const waiting = new Map<number, (answer: Answer | undefined) => void>();
  let helper: ChildProcess | undefined;
  let idle: NodeJS.Timeout | undefined;
  let asked = 0;

  function dismiss(child: ChildProcess): void {
    if (helper !== child) return;
    helper = undefined;
    if (child.connected) child.disconnect();
    for (const settle of waiting.values()) settle(undefined);
  }

  /** Undefined if the process could not be started, or died. */
  async function ask(name: string): Promise<Answer | undefined> {
    const { fork } = await import('node:child_process');
    if (!helper) {
      const env = { ...process.env, NODE_OPTIONS: '', UV_THREADPOOL_SIZE: '32' };
      const options: ForkOptions = { execArgv: [], stdio: 'ignore', detached: true, env };
      const started = fork(new URL('look-up-process.js', import.meta.url), options);
      helper = started.on('message', (answer: Answer) => waiting.get(answer.id)?.(answer));
      started.on('error', () => dismiss(started)).on('disconnect', () => dismiss(started));
      started.unref();
      started.channel?.unref();
    }
    const [child, id] = [helper, ++asked];
    clearTimeout(idle);
    return new Promise<Answer | undefined>((resolve) => {
      waiting.set(id, resolve);
      child.send({ id, name } satisfies Question);
    }).finally(() => {
      waiting.delete(id);
      clearTimeout(idle);
      if (waiting.size === 0) idle = setTimeout(() => dismiss(child), IDLE_MS).unref();
    });
  }

  return async (name) => {
    const answer = await ask(name).catch(() => undefined);
    if (!answer) return systemLookUp(name);
    if ('ips' in answer) return answer.ips;
    throw Object.assign(new Error(answer.message), { code: answer.code });
  };
}
