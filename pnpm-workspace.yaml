packages:
  - packages/*
  - apps/*

onlyBuiltDependencies:
  - esbuild
  - koffi
  - naudiodon

# naudiodon's crash handler is never loaded, so it need not be compiled.
ignoredBuiltDependencies:
  - segfault-handler

# Check the source against the oldest Node that it supports.
overrides:
  '@types/node': ^20.19.0
