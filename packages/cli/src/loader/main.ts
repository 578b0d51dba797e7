#!/usr/bin/env node
// The build makes a copy of this loader for each command and for the audio thread. `NAME.cjs` runs
// the function in `NAME.code.js`, and uses V8's code cache so that it need not parse that file.
import { readFileSync, realpathSync } from 'node:fs';
import { Script } from 'node:vm';
import { CacheFile } from './cache-file.js';

/** Stands in for `import()`, which fails in a script from the cache (nodejs/node#43663). */
const importModule = (name: string): Promise<unknown> => import(name);

// With --preserve-symlinks-main, `__filename` is the package manager's link to this file.
const ownFile = realpathSync(__filename);
const filename = ownFile.replace(/\.cjs$/, '.code.js');
const source = readFileSync(filename);
const cache = CacheFile.for(filename, source);
const cachedData = cache?.read();
const script = new Script(source.toString(), { filename, cachedData });
const isCached = cachedData !== undefined && !script.cachedDataRejected;
const saveCodeCache = isCached ? undefined : () => cache?.write(() => script.createCachedData());
script.runInThisContext()(require, ownFile, importModule, saveCodeCache);
