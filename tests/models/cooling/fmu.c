/* temperature' = rate (ambient - temperature), for FMI 2 or 3, as co-simulation and model exchange.
 * In model exchange, the body is reheated to `start` whenever it falls to `reheat`, and once at `kick`.
 * A co-simulation step is exact for an ambient that is linear in time. `fault` 1 is an error, 2 a
 * discarded step and 3 a crash, each from t = 1 on. */
#include <math.h>
#include <stdlib.h>

enum { TIME, TEMPERATURE, SLOPE, START, RATE, AMBIENT, REHEAT, KICK, STEPS, FAULT, COUNT };

#if FMI == 2
#include "fmi2Functions.h"
#define F(name) fmi2##name
#define VALUES
typedef fmi2CallbackLogger Logger;
#define LOG(body, text) body->log(0, "cooling", fmi2Error, "", "%s", text)
#else
#include "fmi3Functions.h"
#define F(name) fmi3##name
#define VALUES , size_t values
typedef fmi3LogMessageCallback Logger;
#define LOG(body, text) body->log(0, fmi3Error, "", text)
#endif

typedef struct { double v[COUNT], ambient_slope; int kicked; Logger log; } Body;
typedef F(Status) Status;
typedef F(Boolean) Flag;
#define BODY Body *body = instance; double *v = body->v

double rate_factor(void);

static void *created(Logger log) {
    Body *body = calloc(1, sizeof(Body));
    *body = (Body){{[START] = 90, [RATE] = 0.3, [AMBIENT] = 20, [REHEAT] = -300, [KICK] = 1e9}};
    body->log = log;
    return body;
}

static Status stepped(void *instance, double time, double step) {
    BODY;
    if (v[FAULT] && time >= 1) {
        if (v[FAULT] == 3) abort();
        LOG(body, "the solver diverged");
        return v[FAULT] == 1 ? F(Error) : F(Discard);
    }
    double lag = body->ambient_slope / v[RATE], steady = v[AMBIENT] - lag;
    v[TEMPERATURE] = steady + body->ambient_slope * step + (v[TEMPERATURE] - steady) * exp(-v[RATE] * step);
    v[STEPS] += 1;
    return F(OK);
}

static void settled(void *instance, Flag *again, Flag *ended, Flag *has_next, double *next) {
    BODY;
    if (v[TEMPERATURE] <= v[REHEAT] + 1e-6) v[TEMPERATURE] = v[START];
    if (!body->kicked && v[TIME] >= v[KICK]) v[TEMPERATURE] = v[START], body->kicked = 1;
    *again = *ended = 0, *has_next = !body->kicked, *next = v[KICK];
}

#define ACCESS(Type, type) \
    Status F(Get##Type)(void *instance, const F(ValueReference) at[], size_t count, type out[] VALUES) { \
        BODY; for (size_t i = 0; i < count; i++) out[i] = v[at[i]]; return F(OK); } \
    Status F(Set##Type)(void *instance, const F(ValueReference) at[], size_t count, const type in[] VALUES) { \
        BODY; for (size_t i = 0; i < count; i++) v[at[i]] = in[i]; return F(OK); }

void F(FreeInstance)(void *instance) { free(instance); }
Status F(Terminate)(void *instance) { return F(OK); }
Status F(EnterEventMode)(void *instance) { return F(OK); }
Status F(EnterContinuousTimeMode)(void *instance) { return F(OK); }
Status F(ExitInitializationMode)(void *instance) { BODY; v[TEMPERATURE] = v[START], v[RATE] *= rate_factor(); return F(OK); }
Status F(SetTime)(void *instance, double time) { BODY; v[TIME] = time; return F(OK); }
Status F(GetContinuousStates)(void *instance, double x[], size_t n) { BODY; *x = v[TEMPERATURE]; return F(OK); }
Status F(SetContinuousStates)(void *instance, const double x[], size_t n) { BODY; v[TEMPERATURE] = *x; return F(OK); }
Status F(GetNominalsOfContinuousStates)(void *instance, double x[], size_t n) { *x = 1; return F(OK); }
Status F(GetEventIndicators)(void *instance, double z[], size_t n) { BODY; *z = v[TEMPERATURE] - v[REHEAT]; return F(OK); }
Status F(CompletedIntegratorStep)(void *instance, Flag final, Flag *event, Flag *ended) { *event = *ended = 0; return F(OK); }

static Status sloped(void *instance, double *slope) {
    BODY;
    if (v[FAULT] && v[TIME] >= 1) { LOG(body, "the solver diverged"); return F(Error); }
    *slope = v[RATE] * (v[AMBIENT] - v[TEMPERATURE]);
    return F(OK);
}

#if FMI == 2
ACCESS(Real, double)
ACCESS(Integer, int)
void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                      const fmi2CallbackFunctions *functions, Flag visible, Flag logging) { return created(functions->logger); }
Status fmi2SetupExperiment(void *instance, Flag has_tolerance, double tolerance, double start, Flag has_stop, double stop) {
    return fmi2SetTime(instance, start); }
Status fmi2EnterInitializationMode(void *instance) { return fmi2OK; }
Status fmi2DoStep(void *instance, double time, double step, Flag final) { return stepped(instance, time, step); }
Status fmi2GetDerivatives(void *instance, double slopes[], size_t n) { return sloped(instance, slopes); }
Status fmi2SetRealInputDerivatives(void *instance, const fmi2ValueReference at[], size_t n, const int order[], const double slopes[]) {
    ((Body *)instance)->ambient_slope = *slopes; return fmi2OK; }
Status fmi2NewDiscreteStates(void *instance, fmi2EventInfo *info) {
    settled(instance, &info->newDiscreteStatesNeeded, &info->terminateSimulation, &info->nextEventTimeDefined, &info->nextEventTime);
    return fmi2OK; }
#else
ACCESS(Float64, double)
ACCESS(Int32, int32_t)
void *fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, Flag visible, Flag logging,
                                   void *environment, Logger log) { return created(log); }
void *fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, Flag visible, Flag logging, Flag events,
                                  Flag early, const fmi3ValueReference at[], size_t n, void *environment, Logger log,
                                  fmi3IntermediateUpdateCallback update) { return created(log); }
Status fmi3EnterInitializationMode(void *instance, Flag has_tolerance, double tolerance, double start, Flag has_stop, double stop) {
    return fmi3SetTime(instance, start); }
Status fmi3DoStep(void *instance, double time, double step, Flag final, Flag *event, Flag *ended, Flag *early, double *reached) {
    *event = *ended = *early = 0, *reached = time + step; return stepped(instance, time, step); }
Status fmi3GetContinuousStateDerivatives(void *instance, double slopes[], size_t n) { return sloped(instance, slopes); }
Status fmi3UpdateDiscreteStates(void *instance, Flag *again, Flag *ended, Flag *nominals, Flag *states, Flag *has_next, double *next) {
    settled(instance, again, ended, has_next, next); return fmi3OK; }
#endif
