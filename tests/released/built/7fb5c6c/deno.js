// Built from commit 7fb5c6c by tests/released/make.ts.
import{config,serve}from"./chunk-JHONFPKX.js";import{bridgesFor,createApp,createSite}from"./chunk-W6SLEMJY.js";serve(createApp(config),createSite,{bridges:bridgesFor(config)});
