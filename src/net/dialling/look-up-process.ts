// The program behind `lookUpApart`. It answers each question from its parent with the system's resolver.
import { lookup } from 'node:dns';

export interface Question {
  id: number;
  name: string;
}

export type Answer = { id: number } & ({ ips: string[] } | { code: string | undefined; message: string });

// A signal that is meant for the node may be sent to every process of its service.
for (const signal of ['SIGUSR1', 'SIGUSR2', 'SIGHUP']) process.on(signal, () => undefined);
// An exit would wait for the resolver.
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.on('message', ({ id, name }: Question) => {
  lookup(name, { all: true }, (error, found) => {
    const answer = error ? { code: error.code, message: error.message } : { ips: found.map(({ address }) => address) };
    process.send!({ id, ...answer } satisfies Answer);
  });
});
