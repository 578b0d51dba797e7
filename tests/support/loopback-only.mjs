// Preloaded into a program under test, this ends it before it can connect to another machine.
import { Socket } from 'node:net';

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const [options] = args.flat();
  if (typeof options === 'string' || options.path || options.host === '127.0.0.1')
    return connect.apply(this, args);
  console.error(`It tried to connect to ${options.host}.`);
  process.exit(1);
};
