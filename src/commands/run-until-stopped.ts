import { setTimeout as sleep } from 'node:timers/promises';
import { reachableAt } from '../admin/console/access.js';
import { atLogLevel } from '../admin/log-level.js';
import { type LogOutput, openLogOutput } from '../admin/log-output.js';
import { createLog, LOG_PROBLEM } from '../admin/logging.js';
import type { Log } from '../base/log.js';
import type { Problem } from '../base/problems.js';
import { onStopSignal } from '../base/signals.js';
import { formatTable } from '../base/table.js';
import { VERSION } from '../base/version.js';
import { lookUpApart } from '../net/dialling/look-up-apart.js';
import { lookUpNamesWith } from '../net/dialling/resolve.js';
import { hasAddress } from '../net/sockets/route.js';
import { Service } from '../service.js';
import { DOUBTFUL_SETTING, type LoadedSettings } from '../settings/load.js';
import { DEFAULT_PORT, formatEndpoint, parseHostPort } from '../wire/address.js';
import { preparePromptExit } from './prompt-exit.js';
import { proxyNotice } from './proxy-notice.js';
import { asShellWord, withSecondNodeAdvice } from './second-node.js';
import { whenSignalIsIgnored } from './signals.js';

/** When each step is given up, counted from the request to stop, which promises an exit within 5 s. */
const GIVE_UP_AT_MS = { service: 4200, threads: 4600 };
const LOG_FLUSH_LIMIT_MS = 200;
/** At boot, an address may come a while after the node. One that takes longer is taken for a mistake. */
const ADDRESS_WAIT_MS = 30_000;
const ADDRESS_RETRY_MS = 500;
const SLOW_START_MS = 10_000;

/** Ends the process. */
export async function runUntilStopped(loaded: LoadedSettings): Promise<never> {
  const { settings, strayVariables, warnings } = loaded;
  const exit = preparePromptExit();
  lookUpNamesWith(lookUpApart());
  let service: Service | undefined;
  let logTrouble: Problem | undefined;
  const showLogTrouble = (): void =>
    logTrouble ? service?.node.core.problems.raiseQuietly(logTrouble) : service?.node.core.problems.clear(LOG_PROBLEM);
  const stdout = openLogOutput();
  const output = createLog(stdout, (problem) => ((logTrouble = problem), showLogTrouble()));
  const log = atLogLevel(output, settings);
  for (const variable of strayVariables) log.warn({ variable }, 'ignoring a variable that is no setting');
  for (const detail of warnings) log.warn({ detail }, DOUBTFUL_SETTING);

  let requestStop!: (reason: string) => void;
  const stopRequested = new Promise<string>((resolve) => (requestStop = resolve));
  // A repeat changes nothing: under `npm start`, one Ctrl-C arrives twice.
  onStopSignal(requestStop);
  whenSignalIsIgnored((signal) => log.info({ signal }, `ignoring a ${signal === 'SIGHUP' ? 'hang-up' : 'signal'}`));

  async function start(): Promise<void> {
    const named = settings.connect.map((peer) => parseHostPort(peer, DEFAULT_PORT)!.host);
    const detail = await proxyNotice(settings.join ? undefined : named);
    if (detail) log.warn({ detail }, 'the node uses no proxy');
    const slow = setTimeout(() => log.warn({}, 'still starting; a disk may be slow to answer'), SLOW_START_MS);
    const options = { log: output, withConsole: true, onShutdown: () => requestStop('console') };
    try {
      service = await Service.start(settings, options);
    } catch (error) {
      throw withSecondNodeAdvice(error, loaded);
    } finally {
      clearTimeout(slow);
    }
    showLogTrouble();
    service.node.network.allowNaps(service.node.clock);
    if (settings.logLevel !== 'silent') announce(service, loaded, output, stdout);
  }

  const isStopped = await Promise.race([waitForAddress(settings.host, log), stopRequested]);
  const starting = isStopped ? Promise.resolve() : start();
  log.info({ reason: await Promise.race([stopRequested, starting.then(() => stopRequested)]) }, 'stopping');
  const stoppingSince = performance.now();
  const stopping = starting.then(() => service?.stop());
  const inTime = await Promise.race([stopping.then(() => true), sleep(GIVE_UP_AT_MS.service, false)]);
  if (inTime) log.info({}, 'stopped');
  else log.warn({}, 'stopped without waiting for the last writes');
  await Promise.race([new Promise((resolve) => stdout.write('', resolve)), sleep(LOG_FLUSH_LIMIT_MS)]);
  return exit(stoppingSince + GIVE_UP_AT_MS.threads - performance.now());
}

async function waitForAddress(host: string, log: Log): Promise<void> {
  if (await hasAddress(host)) return;
  const remedy = 'bring that address up, or choose another --host';
  log.warn(
    { host, seconds: ADDRESS_WAIT_MS / 1000, remedy },
    'this machine does not have that address; waiting for it',
  );
  for (let waited = 0; waited < ADDRESS_WAIT_MS && !(await hasAddress(host)); waited += ADDRESS_RETRY_MS)
    await sleep(ADDRESS_RETRY_MS);
}

/** Says where the node listens and what to try next. A script that asked for port 0 needs it at any log level. */
function announce(service: Service, { settings, origins }: LoadedSettings, log: Log, stdout: LogOutput): void {
  const address = formatEndpoint(service.node.address);
  const admin = service.console!.address;
  const metrics = service.metrics && formatEndpoint(service.metrics.address);
  const folder = asShellWord(settings.dataDir);
  const consoleCommand = `osqh console${origins.dataDir ? ` --data-dir ${folder}` : ''}`;
  const telnetCommand = `telnet ${reachableAt(admin).ip} ${admin.port}`;
  if (!stdout.isTTY) {
    const fields = {
      event: 'listening',
      version: VERSION,
      address,
      console: formatEndpoint(admin),
      metrics,
      dataDir: settings.dataDir,
    };
    return log.info(fields, `listening on ${address}; try ${consoleCommand} or ${telnetCommand}`);
  }
  const rows = [
    ['  Console', `${consoleCommand}, or ${telnetCommand}`],
    ...(metrics ? [['  Status', `http://${metrics}/, and /metrics for Prometheus`]] : []),
    ['  Data', settings.dataDir],
    ['  Next', 'osqh demo shows the shortcut at work; Ctrl-C stops the node'],
  ];
  if (!settings.join && settings.connect.length === 0) {
    rows.push(['  Peers', 'it dials nobody: add --connect HOST:PORT, or --join for the public network']);
  }
  stdout.write(
    `osqh ${VERSION} is listening on ${address}, TCP and UDP\n\n${formatTable(undefined, rows).join('\n')}\n\n`,
  );
}
