// Loaded into the real helper before its own code. Every call that changes a file or a container
// is a step, so the product needs no hooks and a new step cannot be missed.
const childProcess = require('node:child_process');
const fs = require('node:fs');
const http = require('node:http');
const { setTimeout: sleep } = require('node:timers/promises');

const { execFileSync, spawn } = childProcess;
const ARMED = '/run/tripwire';
const TRIPPED = '/run/tripped';
let watchdog;

/** So that a step has the same label in every run. */
const withoutIds = (text) => text.replace(/(?<=\/fd\/)\d+|[0-9a-f]{16,}/g, 'ID');

/** A test may disarm it at any moment. */
function readSettings() {
  try {
    return JSON.parse(fs.readFileSync(ARMED, 'utf8'));
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
  }
}

/** Whole, because the test, a helper and a watchdog all read these. */
function replace(path, text) {
  fs.writeFileSync(`${path}.${process.pid}`, text);
  fs.renameSync(`${path}.${process.pid}`, path);
}

async function step(call) {
  const settings = readSettings();
  if (!settings) return;
  const label = withoutIds(call);
  const { after, match = '', skip = 0, except = [], passed = [] } = settings;
  const { action = 'kill', before, withWatchdog } = settings;
  const pass = (changes) =>
    replace(ARMED, JSON.stringify({ ...settings, ...changes, passed: [...passed, label] }));
  if (after) return new RegExp(after).test(label) ? pass({ after: undefined }) : undefined;
  // Opening files is too common to be a step unasked.
  if (!new RegExp(match).test(label) || (label.startsWith('open') && !match.startsWith('^open')))
    return;
  if (skip > 0) return pass({ skip: skip - 1 });
  if (except.includes(label)) return pass({ except: except.toSpliced(except.indexOf(label), 1) });
  if (before) execFileSync(before[0], before.slice(1));
  fs.rmSync(ARMED, { force: true });
  replace(TRIPPED, label);
  if (action === 'go on') return;
  if (withWatchdog) {
    const children = fs.readFileSync(`/proc/self/task/${process.pid}/children`, 'utf8');
    for (const pid of children.match(/\d+/g) ?? []) process.kill(Number(pid), 'SIGKILL');
  }
  if (action === 'die slowly') {
    watchdog.stdin.destroy();
    execFileSync('sleep', ['4']);
  }
  if (action !== 'hold') process.kill(process.pid, 'SIGKILL');
  while (fs.existsSync(TRIPPED)) await sleep(10);
}

const isRefused = (call) => new RegExp(readSettings()?.refuse ?? '$^').test(call);

function watch(object, name, describe = () => '') {
  const original = object[name];
  object[name] = async (...args) => {
    if (isRefused(`${name} ${describe(...args)}`))
      throw Object.assign(new Error('Refused by the tripwire'), { code: 'EPERM' });
    const result = await original(...args);
    await step(`${name} ${describe(...args)}`);
    return result;
  };
}

if (process.argv[2] === 'start') process.execArgv.push('--require', __filename);
if (['serve', 'recover'].includes(process.argv[2])) {
  for (const name of ['rename', 'unlink', 'mkdir', 'rmdir', 'open'])
    watch(fs.promises, name, (...paths) => paths.join(' '));

  childProcess.spawn = (...args) => {
    const broken = ['/absent', '/bin/false'].find((shell) => isRefused(`watchdog ${shell}`));
    return (watchdog = spawn(broken ?? args[0], ...args.slice(1)));
  };

  const { dlopen } = process;
  process.dlopen = (module, ...rest) => {
    dlopen(module, ...rest);
    watch(module.exports, 'clone', ({ live }) => (live ? 'live' : 'last'));
    watch(module.exports, 'sendSignal', (_, signal) => signal);
    watch(module.exports, 'holdConnections', (_, __, hold) => hold);
    for (const name of ['suspendWhileWaiting', 'awaitExit']) watch(module.exports, name);
    for (const name of ['exchange', 'remove', 'syncFilesystem']) {
      watch(module.exports, name, (_, entry) => (/^probe/.test(entry) ? 'probe' : 'data'));
    }
  };

  const { request } = http;
  http.request = (...args) => {
    const sent = request(...args);
    const verb = sent.path.replace(/\?.*/, '').split('/').at(-1);
    if (sent.method === 'GET') return sent;
    // Once while Docker is at work on it, and once when it has answered.
    sent.on('finish', () => setTimeout(() => step(`sent ${verb}`), 2));
    return sent.on('response', () => step(`answered ${verb}`));
  };
}
