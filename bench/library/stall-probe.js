// Loaded into the node under test. A timer cannot fire during a stall, so the main thread's CPU time between two of its
// firings is the stall's length, whatever else the machine is doing. Each message from the benchmark starts a new count.
import { openSync, readSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  const [file, text] = [openSync('/proc/self/schedstat'), Buffer.alloc(64)];
  const cpuMs = () => parseInt(text.toString('latin1', 0, readSync(file, text, 0, text.length, 0))) / 1e6;
  let [timer, longestMs] = [undefined, 0];
  process.on('message', (isOn) => {
    clearInterval(timer);
    process.send(longestMs);
    longestMs = 0;
    if (!isOn) return;
    let before = cpuMs();
    timer = setInterval(() => {
      const now = cpuMs();
      longestMs = Math.max(longestMs, now - before);
      before = now;
    }, 1);
  });
  process.channel.unref();
}
