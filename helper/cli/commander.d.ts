// Commander's own stricter types, which work out an action's arguments and options from its command.
declare module 'commander' {
  export * from '@commander-js/extra-typings';
}
