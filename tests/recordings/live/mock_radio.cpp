// A SoapySDR module with no hardware. It notes each call in FOLDER/calls, plays FOLDER/rx and then silence, and
// writes what it sends to FOLDER/tx. Like a HackRF, it sends only whole buffers. Its `kind` gives it one real
// driver's traits, and `key` and `mtu` are what it says of itself.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cstring>
#include <fstream>
#include <map>
#include <thread>

class Mock : public SoapySDR::Device {
    static constexpr size_t SAMPLE_BYTES = 8;
    std::string kind, fault, key, unsent;
    size_t mtu, buffer_samples;
    std::map<std::string, double> gains[2];
    std::ofstream calls, sent;
    std::ifstream played;
    double rate = 0, frequency = 0;
    int reads = 0, writes = 0, questions = 0, directions[2] = {SOAPY_SDR_TX, SOAPY_SDR_RX};
    bool is_active[2] = {false, false};

    template <class Value> void note(const char *call, int direction, Value value) {
        calls << call << (direction == SOAPY_SDR_TX ? " TX " : " RX ") << value << std::endl;
    }
    static int direction_of(SoapySDR::Stream *stream) { return *reinterpret_cast<int *>(stream); }
    void take_time(size_t samples) { std::this_thread::sleep_for(std::chrono::duration<double>(samples / rate)); }

public:
    explicit Mock(SoapySDR::Kwargs args)
        : kind(args["kind"]), fault(args["fault"]), key(args["key"]),
          mtu(args.count("mtu") ? std::stoul(args["mtu"]) : 4096), buffer_samples(kind == "far" ? 131072 : mtu),
          calls(args["folder"] + "/calls"),
          sent(args["folder"] + "/tx", std::ios::binary), played(args["folder"] + "/rx", std::ios::binary) {
        calls.precision(12);
    }
    ~Mock() { calls << "unmake" << std::endl; }

    std::string getHardwareKey() const override { return key; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX || kind != "dongle"; }
    bool getFullDuplex(int, size_t) const override { return kind != "half"; }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (kind == "usrp") return {{rate ?: 16e6, rate ?: 16e6}};
        return {{25e4, 25e4}, {9e5, 3.2e6}};
    }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{3e5, 3e5}, {2e6, 2e6}}; }
    void setBandwidth(int direction, size_t, double value) override { note("filter", direction, value); }
    void setSampleRate(int direction, size_t, double value) override { note("rate", direction, rate = value); }
    double getSampleRate(int, size_t) const override { return fault == "rate" ? 1.01 * rate : rate; }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{24e6, 1.7e9}}; }
    void setFrequency(int direction, size_t, double value, const SoapySDR::Kwargs &) override {
        if (fault == "lock") throw std::runtime_error("the synthesiser did not lock");
        note("frequency", direction, frequency = value);
    }
    double getFrequency(int, size_t) const override { return fault == "tuning" ? 1e8 : frequency; }

    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int direction, size_t, bool automatic) override { note("automatic", direction, automatic); }
    std::vector<std::string> listGains(int, size_t) const override { return {kind == "sdrplay" ? "IFGR" : "gain"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &) const override { return {0, 50}; }
    void setGain(int direction, size_t, const std::string &name, double value) override {
        note(name.c_str(), direction, gains[direction][name] = value);
    }
    double getGain(int direction, size_t, const std::string &name) const override {
        return gains[direction].count(name) ? gains[direction].at(name) : 0;
    }

    std::vector<std::string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int direction, size_t, const std::string &name) override { note("antenna", direction, name); }

    SoapySDR::Stream *setupStream(
        int direction, const std::string &format, const std::vector<size_t> &, const SoapySDR::Kwargs &args) override {
        if (kind == "far" && args.at("remote:prot") != "tcp") throw std::runtime_error("datagrams get lost");
        const bool skips_calibration = args.count("skipCal") && args.at("skipCal") == "true";
        note("setup", direction, kind == "lime" && skips_calibration ? "uncalibrated" : format);
        return reinterpret_cast<SoapySDR::Stream *>(&directions[direction]);
    }
    void closeStream(SoapySDR::Stream *stream) override { note("close", direction_of(stream), ""); }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return mtu; }

    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        const int direction = direction_of(stream);
        if (kind == "half" && is_active[1 - direction]) throw std::runtime_error("both directions are on");
        is_active[direction] = true;
        note("on", direction, "");
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        is_active[direction_of(stream)] = false;
        note("off", direction_of(stream), "");
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t size, int &, long long &, long) override {
        if (!is_active[SOAPY_SDR_RX]) throw std::runtime_error("the receiver is off");
        if (size > mtu) throw std::runtime_error("a read is over the MTU");
        if (++reads == 2 && fault == "overflow") return SOAPY_SDR_OVERFLOW;
        if (!played && fault == "error") return SOAPY_SDR_STREAM_ERROR;
        if ((!played && fault == "silence") || reads % 5 == 0) return SOAPY_SDR_TIMEOUT;
        size = std::max<size_t>(size * 3 / 4, 1);
        std::memset(buffers[0], 0, size * SAMPLE_BYTES);
        played.read(static_cast<char *>(buffers[0]), size * SAMPLE_BYTES);
        take_time(size);
        return size;
    }
    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t size, int &flags, long long, long) override {
        if (!is_active[SOAPY_SDR_TX]) throw std::runtime_error("the transmitter is off");
        if (size > mtu) throw std::runtime_error("a write is over the MTU");
        if (++writes > 3 && fault == "error") return SOAPY_SDR_STREAM_ERROR;
        if ((writes > 3 && fault == "silence") || writes % 5 == 0) return SOAPY_SDR_TIMEOUT;
        if (flags & SOAPY_SDR_END_BURST) note("end", SOAPY_SDR_TX, "");
        else if (size > 1000) size -= 100;
        unsent.append(static_cast<const char *>(buffers[0]), size * SAMPLE_BYTES);
        const size_t whole = unsent.size() - unsent.size() % (buffer_samples * SAMPLE_BYTES);
        sent.write(unsent.data(), whole).flush();
        unsent.erase(0, whole);
        take_time(size);
        return size;
    }
    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        const bool has_run_dry = ++questions <= 2 || (questions == 4 && fault == "underflow");
        return has_run_dry ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }
};

static SoapySDR::KwargsList find(const SoapySDR::Kwargs &) { return {}; }
static SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Mock(args); }
static SoapySDR::Registry registry("mock", &find, &make, SOAPY_SDR_ABI_VERSION);
