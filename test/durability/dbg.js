import fs from 'node:fs'; import {createParticipant} from 'weft-dds'; import {readerOf,startPublisher} from './support.js';
import { setTimeout as sleep } from 'node:timers/promises';
const t0=Date.now(), L=(...a)=>console.log(Date.now()-t0,...a); const t={teardown(){}};
const options={storage:fs.mkdtempSync('/tmp/weft-fx-'),wireProtocol:{hostId:1,appId:2,instanceId:3}};
const p=await createParticipant(); const r=await readerOf(p); L('reader'); r.on('subscriptionMatched',s=>L('match',s.currentCount,s.lastPublicationHandle));
for (const [count,goal] of [[20,20],[undefined,200]]) {
const c=startPublisher(t,{...options,readers:1,count}); let i=0;
while(c.safe<goal && i++<400){await sleep(100); if(i%100==0) L(c.safe,JSON.stringify((await p.diagnose()).endpoints))}
L('safe',c.safe); await c.kill();}
await p.close(); fs.rmSync(options.storage,{recursive:true});
